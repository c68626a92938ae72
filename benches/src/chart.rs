//! The races against the peers as an SVG bar chart.

use crate::race::{Row, Table};

const LONGEST_BAR: f64 = 440.0;

pub fn bars(tables: &[Table]) -> String {
    let rows = tables.iter().flat_map(|table| &table.rows);
    let most = rows.map(|row| row.ratio).fold(1.0, f64::max);
    let mut shapes = String::new();
    let mut y = 24;
    for table in tables {
        y += 28;
        shapes += &format!("<text x='12' y='{y}' font-weight='bold'>{}</text>\n", table.title);
        for Row { name, is_peer, ratio } in &table.rows {
            y += 20;
            let width = ratio / most * LONGEST_BAR;
            let fill = if *is_peer { "#a7afbd" } else { "#2152c4" };
            let name = name.replace('&', "&amp;").replace('<', "&lt;");
            shapes += &format!(
                "<text x='190' y='{y}' text-anchor='end'>{name}</text><rect x='198' y='{}' width='{width:.0}' height='15' \
                 fill='{fill}'/><text x='{:.0}' y='{y}'>{ratio:.2}</text>\n",
                y - 12,
                width + 204.0
            );
        }
    }
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='700' height='{}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='12' y='24' font-size='15'>The fastest peer's CPU time for a request, divided by each proxy's (longer is better)</text>\n\
         {shapes}</svg>\n",
        y + 16
    )
}

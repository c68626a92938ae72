//! Requests a second as an SVG bar chart.

use crate::race::Table;

const LONGEST_BAR: f64 = 440.0;

pub fn bars(tables: &[Table]) -> String {
    let most = tables
        .iter()
        .flat_map(|table| &table.rows)
        .map(|(_, rate)| *rate)
        .fold(1.0, f64::max);
    let (mut shapes, mut y) = (String::new(), 24);
    for table in tables {
        y += 28;
        shapes += &format!("<text x='12' y='{y}' font-weight='bold'>{}</text>\n", table.title);
        for (name, rate) in &table.rows {
            y += 20;
            let (width, fill) = (
                rate / most * LONGEST_BAR,
                if name.starts_with("aaf") {
                    "#2152c4"
                } else {
                    "#a7afbd"
                },
            );
            shapes += &format!(
                "<text x='190' y='{y}' text-anchor='end'>{name}</text><rect x='198' y='{}' width='{width:.0}' height='15' \
                 fill='{fill}'/><text x='{:.0}' y='{y}'>{rate:.0}</text>\n",
                y - 12,
                width + 204.0
            );
        }
    }
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='700' height='{}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='12' y='24' font-size='15'>Requests a second on one core (longer is better)</text>\n{shapes}</svg>\n",
        y + 16
    )
}

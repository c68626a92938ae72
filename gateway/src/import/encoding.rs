//! Code pages. A file does not say which one it is in, so only Windows-1252 is ever assumed, and only for
//! words that make sense in it.

use std::str::FromStr;

use encoding_rs::WINDOWS_1252;

/// What Western text has beside letters. Other code pages use the rest of these bytes for letters.
const SYMBOLS: &str = "‘’“”„«»–—…•·´¿¡€£©®™§°ºª²½×";
/// The symbols that also stand between two letters.
const JOINERS: &str = "’´·–—";
/// The symbols that also stand beside a single letter or digit, as in `5€` and `m²`.
const UNITS: &str = "€£©®™§°ºª²½";
/// Any other accented letter by itself is more likely a word of another alphabet.
const WORDS_OF_ONE_LETTER: &str = "àáåèéíóöøÀÁÅÈÉÍÓÖØ";
/// Icelandic has three in a row. Cyrillic and Chinese have little else.
const MAX_ACCENTS_IN_A_ROW: usize = 3;

/// The encoding that `--encoding` names.
#[derive(Clone, Copy)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = &'static str;

    /// Takes the web's labels, and the numbers that Windows gives its code pages.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let label = text.trim().to_ascii_lowercase().replace('_', "-");
        let page = label
            .trim_start_matches("windows")
            .trim_start_matches("cp")
            .trim_start_matches('-');
        let label = match page {
            "932" => "shift_jis".to_owned(),
            "936" => "gbk".to_owned(),
            "949" => "euc-kr".to_owned(),
            "950" => "big5".to_owned(),
            "866" => "ibm866".to_owned(),
            "65001" | "utf-8-sig" => "utf-8".to_owned(),
            "latin-1" => "latin1".to_owned(),
            "mac-roman" | "macroman" => "macintosh".to_owned(),
            _ if page.parse::<u16>().is_ok() => format!("windows-{page}"),
            _ => label,
        };
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or("name an encoding such as utf-8, windows-1250, windows-1251, windows-1252, gbk or cp932")
    }
}

/// Whether a byte parts two words. In no code page is a byte below `@` the second half of a character.
pub(super) fn ends_word(byte: u8) -> bool {
    byte == b'|' || (byte < b'@' && !byte.is_ascii_digit())
}

/// The text of a word that is not UTF-8, if it reads as a Western word in Windows-1252.
pub(super) fn as_western(bytes: &[u8]) -> Option<String> {
    let text = WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let word = text.trim_end_matches(|c: char| u8::try_from(c).is_ok_and(ends_word));
    word.split('\u{A0}').all(is_western).then(|| text.to_string())
}

fn is_western(word: &str) -> bool {
    let characters: Vec<char> = word.chars().collect();
    let non_ascii: Vec<char> = word.chars().filter(|c| !c.is_ascii()).collect();
    if !non_ascii.iter().all(|c| is_accented(*c) || SYMBOLS.contains(*c)) {
        return false;
    }
    match characters[..] {
        _ if non_ascii.is_empty() => return true,
        [alone] => return WORDS_OF_ONE_LETTER.contains(alone) || SYMBOLS.contains(alone),
        _ => {}
    }
    let has_long_run = characters
        .split(|c| !is_accented(*c))
        .any(|run| run.len() > MAX_ACCENTS_IN_A_ROW);
    let has_stray_capital = characters
        .array_windows()
        .any(|[before, c]| is_accented(*c) && c.is_uppercase() && before.is_lowercase() && *before != 'ß');
    let has_inner_capital = characters.array_windows().any(|[before, c, after]| {
        is_letter(*before) && is_accented(*c) && c.is_uppercase() && after.is_ascii_lowercase()
    });
    let has_stray_symbol = characters.array_windows().any(|[before, c, after]| {
        SYMBOLS.contains(*c) && !JOINERS.contains(*c) && is_letter(*before) && is_letter(*after)
    });
    let has_price_of_letters = characters
        .array_windows()
        .any(|[c, after]| *c == '£' && is_letter(*after));
    let is_flawed =
        has_long_run || has_stray_capital || has_inner_capital || has_stray_symbol || has_price_of_letters;
    !is_flawed && has_enough_ascii(&characters, &non_ascii)
}

/// The second byte of a Japanese character can be an ASCII letter, so one such letter proves little beside
/// what could be a first byte.
fn has_enough_ascii(characters: &[char], non_ascii: &[char]) -> bool {
    let is_latin_1_letter = |c: &char| is_accented(*c) && u8::try_from(*c).is_ok();
    let has_pair = characters
        .array_windows()
        .any(|pair: &[char; 2]| pair.iter().all(char::is_ascii_alphanumeric));
    let is_elision = matches!(characters, [first, '’', ..] if first.is_ascii_alphabetic());
    let is_short_word = non_ascii
        .iter()
        .all(|c| is_latin_1_letter(c) || UNITS.contains(*c));
    has_pair || is_elision || (is_short_word && characters.iter().any(char::is_ascii_alphanumeric))
}

fn is_accented(c: char) -> bool {
    matches!(c, 'À'..='Ö' | 'Ø'..='ö' | 'ø'..='ÿ' | 'Š' | 'š' | 'Œ' | 'œ' | 'Ž' | 'ž' | 'Ÿ' | 'µ')
}

fn is_letter(c: char) -> bool {
    c.is_ascii_alphabetic() || is_accented(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes_for_western(name: &str, label: &str) -> bool {
        let (bytes, _, is_lossy) = label.parse::<Encoding>().unwrap().0.encode(name);
        assert!(!is_lossy, "{name}");
        bytes
            .split_inclusive(|byte| ends_word(*byte))
            .all(|word| as_western(word).is_some())
    }

    #[test]
    fn western_names_need_no_flag() {
        let names = "Café bot|Été|Ça|à la carte|Größe|ÄRZTE|Übergrößen|Configuração|Þýðing|Hyvää päivää|créée|\
            Œuvre|cœur|Škoda|l’été|Bob’s bot|“Main” key|„Büro“|« clé »|A – B|5€|£20|n°1|1º|Acme™|¿Qué?|Ål|col·legi";
        for name in names.split('|') {
            assert!(passes_for_western(name, "cp1252"), "{name}");
        }
    }

    #[test]
    fn names_in_other_code_pages_do_not_pass_for_western() {
        for (label, names) in [
            (
                "cp1251",
                "Бот|бот поддержки|Ян|Я|bot-я|API-ключ|botтест|CRM Отдел",
            ),
            ("koi8-r", "Бот|ключ"),
            ("cp866", "Бот|ключ"),
            ("cp1253", "Βοηθός"),
            ("cp1255", "בוט"),
            ("cp1256", "مساعد"),
            ("cp1250", "Łódź|Michał|Książka|Bożena"),
            ("gbk", "客服|机器人|测试bot|API组|王"),
            ("cp950", "客服|機器人|測試"),
            ("cp949", "봇|고객 지원"),
            (
                "cp932",
                "支援ボット|テスト|営業|東京|日本|本社|田中|山田|bot山田|あ|ﾃｽﾄ|経理|開発",
            ),
            ("mac-roman", "Café|Büro"),
        ] {
            for name in names.split('|') {
                assert!(!passes_for_western(name, label), "{name} in {label}");
            }
        }
    }
}

//! Names and numbers as they appear on a chart.

/// The size of tick labels, legends and notes, in pixels.
pub(super) const SMALL: f64 = 12.0;
/// The size of axis titles.
pub(super) const MEDIUM: f64 = 13.0;
/// The size of a chart's title.
pub(super) const LARGE: f64 = 15.0;

/// Replaces characters that XML forbids or that reorder their neighbours. Plotters escapes markup.
pub(super) fn printable(text: &str) -> String {
    let unfit = |c: char| {
        c.is_control()
            || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}')
    };
    text.replace(['\t', '\n', '\r'], " ").replace(unfit, "\u{FFFD}")
}

/// The viewer picks the font, so these are the widths of a broad one, in ems.
fn advance(character: char) -> f64 {
    match character {
        'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | ';' | '\'' | '|' | ' ' => 0.33,
        'f' | 'r' | 't' | '-' | '(' | ')' | '/' | '¹' | '²' | '³' | '⁰'..='⁻' => 0.42,
        'm' | 'w' | 'M' | 'W' | '@' | '%' => 1.0,
        'A'..='Z' | '&' => 0.72,
        '<' | '>' | '=' | '+' | '#' | '−' | '×' => 0.84,
        ..='\u{052F}' => 0.63,
        _ => 1.03,
    }
}

/// A generous estimate of a text's width in pixels.
pub(super) fn width(text: &str, size: f64) -> f64 {
    size * text.chars().map(advance).sum::<f64>()
}

/// Cuts out the middle of a text wider than `room`, since long names often differ only at the end.
pub(super) fn shorten(text: &str, size: f64, room: f64) -> String {
    fn fitting(characters: impl Iterator<Item = char>, mut ems: f64) -> Vec<char> {
        let fits = |&character: &char| {
            ems -= advance(character);
            ems >= 0.0
        };
        characters.take_while(fits).collect()
    }

    let text = printable(text);
    if width(&text, size) <= room {
        return text;
    }
    let ems = room / size - advance('…');
    let head = fitting(text.chars(), 0.6 * ems);
    let tail = fitting(text.chars().rev(), 0.4 * ems);
    head.iter().chain(&['…']).chain(tail.iter().rev()).collect()
}

/// `mantissa` × 10^`exponent` with `decimals` digits after the mantissa's point, in either notation.
pub(super) fn decimal(mantissa: f64, exponent: i32, decimals: i32) -> String {
    let fixed = |value: f64, decimals: i32| format!("{value:.*}", decimals.max(0) as usize);
    let text = if mantissa == 0.0 {
        "0".to_owned()
    } else if (-3..=6).contains(&exponent) {
        fixed(mantissa * 10f64.powi(exponent), decimals - exponent)
    } else {
        format!("{}×{}", fixed(mantissa, decimals), power_of_ten(exponent))
    };
    text.replace('-', "−")
}

pub(super) fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |c: char| c.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    format!("10{}", exponent.to_string().chars().map(raise).collect::<String>())
}

/// A value to three significant digits.
pub(super) fn number(value: f64) -> String {
    let scientific = format!("{value:.2e}");
    let parts = scientific.split_once('e').and_then(|(m, e)| m.parse().ok().zip(e.parse().ok()));
    match parts {
        Some((mantissa, exponent)) => decimal(mantissa, exponent, 2),
        None => scientific.replace('-', "−"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_name_fits_and_keeps_both_ends() {
        let short = shorten("REACTOME_REGULATION_OF_INSULIN_LIKE_GROWTH_FACTOR_17", SMALL, 200.0);
        assert!(short.starts_with("REACTOME_") && short.ends_with("_17"), "{short}");
        assert!(short.contains('…') && width(&short, SMALL) <= 200.0);
        assert_eq!(shorten("TP53", SMALL, 200.0), "TP53");
    }

    #[test]
    fn numbers_have_three_digits() {
        let values = [0.0, -0.012345, 9.996, 1234.0, 2.5e-7, -1e300, f64::NAN];
        let expected = ["0", "−0.0123", "10.0", "1230", "2.50×10⁻⁷", "−1.00×10³⁰⁰", "NaN"];
        assert_eq!(values.map(number), expected);
    }
}

//! What the `.bim` files say of their variants.

use crate::io::message::{Parsed, show};

#[derive(Clone, Copy)]
pub(crate) struct Variant<'v> {
    pub id: &'v str,
    /// The one that is counted, and the other.
    pub alleles: [&'v str; 2],
    pub chromosome: &'v str,
    pub position: i64,
}

/// There may be millions, so their words lie in one text.
#[derive(Default)]
pub(crate) struct Variants {
    text: String,
    /// Where each one's words begin, and its position.
    places: Vec<(usize, i64)>,
}

/// One spelling for `chr23`, `23.0`, `chrX` and `X`.
pub(super) fn chromosome(name: &str) -> &str {
    let name =
        name.get(..3).filter(|own| own.eq_ignore_ascii_case("chr")).map_or(name, |_| &name[3..]);
    match name.strip_suffix(".0").unwrap_or(name) {
        "23" | "25" | "x" | "XY" | "PAR1" | "PAR2" => "X",
        "24" | "y" => "Y",
        "26" | "M" => "MT",
        other => other,
    }
}

impl Variants {
    pub(super) fn push(
        &mut self,
        [chromosome, id, _, position, first, second]: [&str; 6],
    ) -> Parsed<()> {
        let value = position.parse::<f64>().ok().filter(|value| value.fract() == 0.0);
        self.places.push((
            self.text.len(),
            value.ok_or_else(|| format!("the position {} is no whole number", show(position)))?
                as i64,
        ));
        // A variant without an id goes by its place and alleles.
        let unnamed = (id == ".").then(|| format!("{chromosome}:{position}:{second}:{first}"));
        self.text.extend(
            [unnamed.as_deref().unwrap_or(id), first, second, chromosome]
                .into_iter()
                .flat_map(|word| [word, " "]),
        );
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    #[cfg(feature = "cli")]
    pub(super) fn bytes(&self) -> usize {
        self.text.capacity() + size_of_val(&self.places[..])
    }

    pub fn get(&self, number: u32) -> Variant<'_> {
        let (start, position) = self.places[number as usize];
        let mut words = self.text[start..].split(' ');
        let [id, first, second, own] = [(); 4].map(|()| words.next().unwrap_or_default());
        Variant { id, alleles: [first, second], chromosome: chromosome(own), position }
    }
}

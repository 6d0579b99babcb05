//! Reads the files of a penalty against a data set's features: groups, edges, weights and positions.

use std::borrow::Cow;
use std::path::Path;

use sprs::CsMat;

use super::data::matrix::OwnedMatrix;
use super::data::names::{made_unique, numbered_from};
use super::data::vector::Kind;
use super::dataset::Dataset;
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::libsvm;
use super::formats::source::{self, Content, Source};
use super::input::number::is_word;
use super::input::position;
use super::matching::align::align;
use super::matching::column::{self, Request};
use super::matching::links::Edge;
use super::matching::lookup::Lookup;
use super::matching::{edges, groups};
use super::message::{Parsed, count, show, show_some};
use crate::error::{Error, Result, ensure};

/// The column and weight of each edge to a factor's baseline.
type ToBaselines = Vec<(usize, f64)>;

impl Dataset {
    /// Reads a GMT file or a table of `group,feature` rows, as names with distinct columns from 0.
    ///
    /// Members that the data lacks are left out, as are groups left empty, with one warning. A factor that is
    /// in no group follows them as one of its own. With [genes](super::Reader::genes), the path `genes` gives a group for each.
    pub fn read_groups(&mut self, path: impl AsRef<Path>) -> Result<Vec<(String, Vec<usize>)>> {
        let (path, gmt) = (path.as_ref(), groups::is_gmt_file(path.as_ref()));
        let mut groups = match self
            .cohort
            .as_ref()
            .filter(|own| path == Path::new("genes") && (own.genes.is_some() || !path.exists()))
        {
            Some(cohort) => cohort.gene_groups()?,
            None => self.read(path, |data, content, notes| {
                groups::read(groups::text_of(content)?, gmt, &data.all_names(), notes)
            })?,
        };
        let listed = groups.iter().map(|(name, members)| (name.clone(), !members.is_empty()));
        self.group_files.push(listed.collect());
        groups.retain(|(_, members)| !members.is_empty());
        let mut is_grouped = vec![false; self.width];
        groups.iter().flat_map(|group| &group.1).for_each(|&j| is_grouped[j] = true);
        let left = self.naming.factors.iter().filter(|factor| {
            factor.first >= self.covariates && !is_grouped[factor.features()].contains(&true)
        });
        groups.extend(left.map(|factor| (factor.name.clone(), factor.features().collect())));
        Ok(groups)
    }

    /// Reads a list of edges or an adjacency matrix, as columns from 0 and a weight, by default 1.
    ///
    /// Edges to named nodes that the data lacks are left out, with one warning. Self-loops and repeated rows are
    /// kept. A symmetric matrix gives each pair once.
    ///
    /// A node may be a factor's level. The baseline has no column, so its edges are left out, with a warning.
    pub fn read_edges(&mut self, path: impl AsRef<Path>) -> Result<Vec<(usize, usize, f64)>> {
        let (edges, to_baselines) = self.read_graph(path.as_ref())?;
        self.warnings.extend((!to_baselines.is_empty()).then(|| {
            let (file, edges) = (path.as_ref().display(), count(to_baselines.len(), "edge"));
            format!("{file}: dropped {edges} to a factor's baseline; each is an ℓ1 weight on its other end")
        }));
        Ok(edges)
    }

    /// Also gives those edges.
    pub(crate) fn read_graph(&mut self, path: &Path) -> Result<(Vec<Edge>, ToBaselines)> {
        let sif_extension = source::extension(path) == "sif";
        let (mut names, mut nodes, width) = (Vec::new(), Vec::new(), self.width);
        for (factor, baseline) in self.naming.factors.iter().zip(width..) {
            let own = factor.levels.iter().zip(std::iter::once(baseline).chain(factor.features()));
            let words =
                own.filter(|level| is_word(level.0)).map(|(level, node)| (level.clone(), node));
            for (name, node) in
                words.chain([(format!("{}={}", factor.name, factor.levels[0]), baseline)])
            {
                names.push(name);
                nodes.push(node);
            }
        }
        let mut edges = self.read(path, |data, content, notes| {
            let (features, weight) =
                (&data.all_names().with_levels(&names, &nodes), data.reader.edge_weight.as_deref());
            edges::read(
                content,
                edges::Request { features, weight, sif_extension, threads: data.reader.threads },
                notes,
            )
        })?;
        let beyond = edges.extract_if(.., |edge| edge.0.max(edge.1) >= width);
        let mut beyond = Vec::from_iter(
            beyond.map(|(i, j, w)| (i.min(j), i.max(j), w)).filter(|edge| edge.0 < width),
        );
        beyond.sort_by_key(|edge| (edge.0, edge.1));
        beyond.dedup();
        if let Some(pair) =
            beyond.windows(2).find(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1))
        {
            let name = show(&self.features()[pair[0].0]);
            return Err(Error::file(
                path,
                format!(
                    "the edge from {name} to the baseline is listed with conflicting weights {} and {}",
                    pair[0].2, pair[1].2
                ),
            ));
        }
        Ok((edges, beyond.into_iter().map(|edge| (edge.0, edge.2)).collect()))
    }

    /// Reads a matrix with one column per feature, as CSR. A table's columns are matched by name
    /// if both it and the data have names.
    pub fn read_penalty_matrix(&mut self, path: impl AsRef<Path>) -> Result<CsMat<f64>> {
        self.read(path.as_ref(), |data, content, notes| {
            let may_be_narrow = matches!(content, Content::Libsvm(_));
            let (matrix, header) = match content {
                Content::Table(text) => {
                    let variables = if data.named { data.features() } else { &[] };
                    let sheet = Sheet::new(text, Hints { variables, ..data.hints() }, notes)?;
                    let numbers = sheet.numbers(&Vec::from_iter(0..sheet.shape().1))?;
                    (
                        OwnedMatrix::Dense(numbers),
                        sheet.variable_names()?.as_deref().map(made_unique),
                    )
                }
                Content::Libsvm(text) => {
                    let like_x = (data.first_number == 0).then_some(0);
                    let base = data.reader.index_base.map(usize::from).or(like_x);
                    (OwnedMatrix::Sparse(libsvm::read(text, base, notes)?.x), None)
                }
                other => (other.into_matrix(data.hints(), notes)?, None),
            };
            let (rows, columns) = matrix.shape();
            if columns > data.width || (columns < data.width && !may_be_narrow) {
                let features = count(data.width, "feature");
                return Err(format!(
                    "it is {rows} x {columns}, but needs a column for each of {features}"
                ));
            }
            let mut entries = matrix.entries()?;
            if let Some(header) = header.filter(|_| data.named) {
                let order = data.penalty_columns(&header, notes)?;
                entries.0.iter_mut().for_each(|entry| entry.1 = order[entry.1 as usize] as u32);
            }
            entries.into_csr(rows, data.width)
        })
    }

    /// The feature of each column of a penalty matrix.
    fn penalty_columns(&self, header: &[String], notes: &mut Vec<String>) -> Parsed<Vec<usize>> {
        let lookup = Lookup::new(self.features());
        if !header.iter().any(|name| lookup.contains(name)) {
            notes.push("its header names no feature, so columns are matched by position".into());
            return Ok(Vec::from_iter(0..header.len()));
        }
        lookup.find_all(header, |unknown| {
            format!("its header has names that are not features: {}", show_some(unknown))
        })
    }

    /// Reads one weight per feature: by name or column number if the file has them, else by
    /// position.
    pub fn read_feature_weights(&mut self, path: impl AsRef<Path>) -> Result<Vec<f64>> {
        self.read(path.as_ref(), |data, content, notes| {
            let weights = column::read(content, data.request(Kind::Weights, data.width), notes)?;
            let mut wanted = Cow::Borrowed(data.features());
            // A factor or a repeated name may have one weight for all its features.
            if let Some(own) = weights.names.as_deref().map(Lookup::new) {
                for (at, title) in data.naming.titles.iter().enumerate() {
                    if !own.contains(&wanted[at]) && own.contains(title) {
                        wanted.to_mut()[at] = title.clone();
                    }
                }
            }
            let numbered =
                |names: &[String]| names.iter().all(|name| name.parse::<usize>().is_ok());
            if let Some(own) =
                weights.names.as_deref().filter(|own| numbered(own) && !numbered(&wanted))
            {
                // Every column must be listed, so the least number shows the base.
                let base = usize::from(!own.iter().any(|name| name == "0"));
                wanted = (base..base + data.width).map(|number| number.to_string()).collect();
                let absent =
                    |some: &[&str]| format!("it has no weight for the columns {}", show_some(some));
                Lookup::new(own).find_all(&wanted, absent)?;
            }
            Ok(align(weights, data.width, Some(&wanted), "feature", notes)?.values)
        })
    }

    /// Reads rows of a class and its weight.
    #[cfg(feature = "cli")]
    pub(crate) fn read_class_weights(&mut self, path: &Path) -> Result<Vec<(String, f64)>> {
        self.read(path, |data, content, notes| {
            let hints = Hints { keyed: true, ..data.hints() };
            let weights = column::read(
                content,
                Request { kind: Kind::Weights, hints, flatten: false },
                notes,
            )?;
            let labels = weights.names.ok_or("it names no classes; write rows of class,weight")?;
            Ok(labels
                .iter()
                .map(|label| super::data::names::composed(label).into())
                .zip(weights.values)
                .collect())
        })
    }

    /// Reads one position per feature, for [`Penalty::trend_at`](crate::Penalty::trend_at): by name if
    /// the file has names, else in order. They are numbers, or dates, which become days.
    pub fn read_positions(&mut self, path: impl AsRef<Path>) -> Result<Vec<f64>> {
        self.read(path.as_ref(), |data, content, notes| {
            let request = data.request(Kind::Positions, data.width);
            let names = data.named.then(|| data.features());
            let positions = column::read(content, request, notes)?;
            Ok(align(positions, data.width, names, "feature", notes)?.values)
        })
    }

    /// The features' names as such positions.
    pub fn positions_from_names(&self) -> Result<Vec<f64>> {
        ensure!(self.named, "the features have no names to take positions from");
        position::from_names(self.features())
            .map_err(|(_, why)| Error::input(format!("the feature name {why}")))
    }

    /// The shape of a signal that was an array of several dimensions, for
    /// [`Penalty::grid`](crate::Penalty::grid). It withdraws the warning that the array was flattened.
    pub fn grid_shape(&mut self) -> Option<Vec<usize>> {
        self.warnings.retain(|warning| !warning.ends_with(column::FLATTENED));
        self.shape.clone()
    }

    /// Reads one weight for each of `groups`: by name if the file has names, else by position in
    /// the file that [`Self::read_groups`] read, counting the groups that it left out. A factor that it added
    /// has the root of its size, unless it is named.
    pub fn read_group_weights(
        &mut self,
        path: impl AsRef<Path>,
        groups: &[(String, Vec<usize>)],
    ) -> Result<Vec<f64>> {
        let all: Vec<String> = groups.iter().map(|(name, _)| name.clone()).collect();
        self.read(path.as_ref(), |data, content, notes| {
            let kept = |file: &[(String, bool)]| {
                Vec::from_iter(file.iter().filter(|g| g.1).map(|g| g.0.clone()))
            };
            let is_factor =
                |name: &String| data.naming.factors.iter().any(|factor| factor.name == *name);
            let is_source = |file: &&Vec<_>| {
                all.strip_prefix(&kept(file)[..]).is_some_and(|rest| rest.iter().all(is_factor))
            };
            let all_kept = all.iter().map(|name| (name.clone(), true)).collect();
            let listed = data.group_files.iter().rfind(is_source).unwrap_or(&all_kept);
            let weights = column::read(content, data.request(Kind::Weights, listed.len()), notes)?;
            let (lookup, names) = (weights.names.as_deref().map(Lookup::new), kept(listed));
            let added = Vec::from_iter(groups[names.len()..].iter().map(|(name, members)| {
                let place = lookup.as_ref().and_then(|own| own.find(name).ok()?);
                place.map_or((members.len() as f64).sqrt(), |at| weights.values[at])
            }));
            let by_name = lookup.is_some_and(|own| names.iter().all(|name| own.contains(name)));
            let counts = weights.names.as_deref().is_none_or(|own| numbered_from(own).is_some());
            if by_name || !counts {
                return Ok([
                    align(weights, names.len(), Some(&names), "group", notes)?.values,
                    added,
                ]
                .concat());
            }
            let weights = align(weights, listed.len(), None, "listed group", notes)?.values;
            Ok(weights
                .into_iter()
                .zip(listed)
                .filter(|(_, group)| group.1)
                .map(|(w, _)| w)
                .chain(added)
                .collect())
        })
    }

    fn hints(&self) -> Hints<'static> {
        Hints { threads: self.reader.threads, ..Hints::default() }
    }

    fn request(&self, kind: Kind, rows: usize) -> Request<'_> {
        Request {
            kind,
            hints: Hints { rows: Some(rows), keyed: true, ..self.hints() },
            flatten: false,
        }
    }

    fn read<T>(
        &mut self,
        path: &Path,
        parse: impl FnOnce(&Self, Content, &mut Vec<String>) -> Parsed<T>,
    ) -> Result<T> {
        let mut warnings = Vec::new();
        let file = Source::open(path, self.reader.sheet.as_deref(), &mut warnings);
        let parsed = file.and_then(|file| {
            file.parse(&mut warnings, |content, notes| parse(self, content, notes))
        });
        self.warnings.append(&mut warnings);
        parsed
    }
}

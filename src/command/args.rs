//! The command line.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

use crate::Devices;
use crate::job::{
    FoldOptions, GridOptions, ModelOptions, SignificanceOptions, SolverOptions, StabilityOptions,
};
use crate::job::{Place, Values};

/// Regression, classification and survival models with structured sparsity, on any GPU or on the CPU.
#[derive(Parser)]
#[command(
    name = "proxsplit",
    version,
    after_help = "Exit status: 0 converged, 1 device or system failure, 2 bad input, 3 stopped short."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit the embedded breast cancer data with overlapping groups
    Demo {
        #[command(flatten)]
        solver: SolverArgs,
        #[command(flatten)]
        output: OutputArgs,
    },
    /// Fit at one λ
    #[command(allow_negative_numbers = true)]
    Fit {
        /// The strength of the penalties, if there are any
        #[arg(long, value_name = "L")]
        lambda: Option<f64>,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Fit down a grid of λ
    #[command(allow_negative_numbers = true)]
    Path {
        #[command(flatten)]
        grid: GridOptions,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Choose λ by cross-validation
    ///
    /// --l1-ratio, --ridge, --relaxed, --concave-gamma and each --NAME-weight may be a list such as 0.2,0.5,1. Every combination is scored on the same folds.
    #[command(allow_negative_numbers = true)]
    Cv {
        #[command(flatten)]
        folds: FoldOptions,
        #[command(flatten)]
        rows: FoldArgs,

        #[command(flatten)]
        grid: GridOptions,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Count how often each feature, group or edge is selected on halves of the rows
    #[command(allow_negative_numbers = true)]
    Stability {
        #[command(flatten)]
        halves: StabilityOptions,
        #[command(flatten)]
        job: HalvesArgs,
    },
    /// Give p-values for features and groups, by selecting on one half of the rows and testing on the other
    #[command(allow_negative_numbers = true)]
    Significance {
        #[command(flatten)]
        halves: SignificanceOptions,
        #[command(flatten)]
        job: HalvesArgs,
    },
    /// Print a saved model's predictions as CSV
    Predict {
        #[command(flatten)]
        rows: NewRowsArgs,
        /// For a Cox model, also print the chance of surviving past each of these times
        #[arg(long, value_name = "a,b,c", value_delimiter = ',', allow_hyphen_values = true)]
        times: Vec<f64>,
    },
    /// Print a saved model's metrics on new rows
    Score(ScoreArgs),
    /// List the graphics adapters
    Devices {
        /// Test every kernel on each adapter against the CPU, and measure it
        #[arg(long)]
        check: bool,
        /// Time the kernels' variants on each adapter, and keep the fastest for later runs
        #[arg(long)]
        tune: bool,
        /// Only these: gpu, gpus, or a list such as gpu:0,gpu:1 [default: all]
        #[arg(long)]
        device: Option<Devices>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Write a synthetic problem: one of the paper's, a study of survival, or a cohort's genotypes
    #[command(subcommand)]
    Generate(Generate),
}

#[derive(Args, Default)]
#[command(next_help_heading = "Folds")]
pub struct FoldArgs {
    /// One fold label per row, in place of random folds
    #[arg(long, value_name = "FILE", conflicts_with_all = ["folds", "repeats", "fold_by"])]
    pub fold_file: Option<PathBuf>,
    /// Keep rows that share a value in one fold
    #[arg(long, value_name = "COLUMN|FILE")]
    pub fold_by: Option<PathBuf>,
}

#[derive(Args)]
pub struct HalvesArgs {
    /// Keep rows that share a value in one half
    #[arg(long, value_name = "COLUMN|FILE", help_heading = "Halves")]
    pub fold_by: Option<PathBuf>,
    #[command(flatten)]
    pub grid: GridOptions,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Args)]
pub struct JobArgs {
    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub model: ModelOptions,
    /// Keep every penalty off these features
    #[arg(long, value_name = "a,b,c", help_heading = "Model")]
    pub unpenalised: Option<String>,
    /// Multiply each class's weights: so that all count alike, or by a class,weight table
    #[arg(long, value_name = "balanced|FILE", help_heading = "Model")]
    pub class_weights: Option<PathBuf>,
    #[command(flatten)]
    pub penalties: PenaltyArgs,
    #[command(flatten)]
    pub solver: SolverArgs,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Data", group(ArgGroup::new("features").multiple(true)))]
pub struct DataArgs {
    /// The design matrix; without it, y is a signal to denoise
    #[arg(long, value_name = "FILE", required_unless_present_any = ["y", "genotypes"], group = "features")]
    pub x: Option<PathBuf>,
    /// PLINK 1 file sets of the same people; their variants follow any features of --x
    #[arg(long, value_name = "a.bed,b.bed", value_delimiter = ',', group = "features")]
    pub genotypes: Vec<PathBuf>,
    /// Columns of --y that become unpenalised features
    #[arg(long, value_name = "a,b,c", requires = "y")]
    pub covariates: Option<String>,
    /// Leave out variants whose minor allele is rarer than this
    #[arg(long, value_name = "F", requires = "genotypes")]
    pub min_maf: Option<f64>,
    /// Leave out variants that are missing in more than this share of the people
    #[arg(long, value_name = "F", requires = "genotypes")]
    pub max_missing: Option<f64>,
    /// Gene positions, as PLINK or MAGMA lists them; groups may then list genes, or be the word `genes`
    #[arg(long, value_name = "FILE", requires = "genotypes")]
    pub genes: Option<PathBuf>,
    /// A gene also has the variants within so many kilobases [default: 0]
    #[arg(long, value_name = "KB", requires = "genes")]
    pub window: Option<f64>,
    /// The response: numbers, class labels, or columns time and event
    #[arg(long, value_name = "FILE")]
    pub y: Option<PathBuf>,
    /// Take y from these columns of --y, or else of --x; `all` is every column of --y
    #[arg(long, value_name = "NAME[,NAME]")]
    pub target: Option<String>,
    /// Give each column of --target its own model, λ and missing rows; its name goes into each saved file's
    #[arg(long, requires = "target", requires = "features")]
    pub each_target: bool,
    /// One weight per sample
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
    /// Add this to each row's linear predictor
    #[arg(long, value_name = "FILE|COLUMN")]
    pub offset: Option<PathBuf>,
    /// For cox, each row's stratum [default: a column of y called strata]
    #[arg(long, value_name = "FILE|COLUMN")]
    pub strata: Option<PathBuf>,
    /// --x has features in rows
    #[arg(long, requires = "x")]
    pub transpose: bool,
    /// The number of the first column, in files that use numbers
    #[arg(long, value_name = "0|1", value_parser = clap::value_parser!(u8).range(0..=1))]
    pub index_base: Option<u8>,
    /// Read these columns as factors, as text with repeated levels is
    #[arg(long, value_name = "a,b,c", requires = "features")]
    pub categorical: Option<String>,
    /// A factor's baseline [default: the level that sorts first]
    #[arg(long, value_name = "COLUMN=LEVEL", requires = "features")]
    pub reference: Vec<String>,
    /// For cox, the value that means an event; 0 reads a flag of censoring
    #[arg(long, value_name = "LABEL")]
    pub event: Option<String>,
    #[command(flatten)]
    pub tables: TableArgs,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum MissingName {
    Error,
    Drop,
    Mean,
}

#[derive(Args)]
pub struct TableArgs {
    /// The column that names the rows, in every file that has it [default: one that they share]
    #[arg(long, value_name = "NAME")]
    pub id: Option<String>,
    /// Leave out these columns
    #[arg(long, value_name = "a,b,c")]
    pub drop: Option<String>,
    /// Refuse missing values, drop their rows, or fill in their column's mean
    #[arg(long, default_value = "error")]
    pub missing: MissingName,
    /// Further spellings of a missing value, such as ND,-9
    #[arg(long, value_name = "a,b", allow_hyphen_values = true)]
    pub missing_marks: Option<String>,
    /// The line of the header, where it cannot be told
    #[arg(long, value_name = "N")]
    pub header_line: Option<usize>,
    /// Pair ids by their first N characters
    #[arg(long, value_name = "N")]
    pub id_prefix: Option<usize>,
    /// A workbook's sheet, or X's and y's [default: the first]
    #[arg(long, value_name = "NAME[,NAME]")]
    pub sheet: Option<String>,
}

/// Sides such as `8x8`.
#[derive(Clone)]
pub struct Shape(pub Vec<usize>);

fn shape(text: &str) -> Result<Shape, String> {
    let sides: Result<_, _> = text.split(['x', 'X', '×']).map(str::parse).collect();
    sides.map(Shape).map_err(|_| "write a shape such as 8x8".into())
}

#[derive(Args)]
#[command(
    next_help_heading = "Penalties (they combine freely; each has a --NAME-weight, default 1)"
)]
pub struct PenaltyArgs {
    /// The lasso
    #[arg(long)]
    pub l1: bool,
    /// One lasso weight per feature
    #[arg(long, value_name = "FILE", requires = "l1")]
    pub feature_weights: Option<PathBuf>,
    /// Keep or drop each feature for all responses or classes at once
    #[arg(long)]
    pub multitask: bool,
    /// Groups, which may overlap: GMT or a group,feature table
    #[arg(long, value_name = "FILE")]
    pub groups: Option<PathBuf>,
    /// Latent groups: a feature is kept if any of its groups is
    #[arg(long, value_name = "FILE")]
    pub latent_groups: Option<PathBuf>,
    /// The norm within a group: above 1, or inf [default: 2]
    #[arg(long, value_name = "Q")]
    pub group_norm: Option<f64>,
    /// Each group's weight [default: sqrt, the root of its size]
    #[arg(long, value_name = "sqrt|one|FILE")]
    pub group_weights: Option<PathBuf>,
    /// Penalise the standard deviation of each group's predictions, as grpreg does
    #[arg(long)]
    pub standardize_groups: bool,
    /// Fuse along edges: a from,to[,weight] table, STRING, SIF, networkx or an adjacency matrix
    #[arg(long, value_name = "FILE")]
    pub graph: Option<PathBuf>,
    /// The column of --graph that holds the weights [default: weight, or combined_score]
    #[arg(long, value_name = "NAME", requires = "graph")]
    pub edge_weight: Option<String>,
    /// Fuse neighbouring columns
    #[arg(long)]
    pub chain: bool,
    /// Trend filtering: differences of order K + 1
    #[arg(long, value_name = "K")]
    pub trend: Option<usize>,
    /// Where the features of --trend lie, as numbers or dates; or take those from their names
    #[arg(long, value_name = "FILE|names", requires = "trend")]
    pub positions: Option<PathBuf>,
    /// Total variation of the coefficients as a row-major image [default: the shape of a signal]
    #[arg(long, value_name = "HxW[xD]", value_parser = shape)]
    pub grid: Option<Option<Shape>>,
    /// Make --grid isotropic
    #[arg(long, requires = "grid")]
    pub isotropic: bool,
    /// The generalized lasso with this matrix
    #[arg(long, value_name = "FILE")]
    pub matrix: Option<PathBuf>,
    /// The nuclear norm of the coefficients as a row-major matrix [default: features by responses]
    #[arg(long, value_name = "HxW", value_parser = shape)]
    pub nuclear: Option<Option<Shape>>,
    #[arg(long, hide = true, requires = "l1", allow_hyphen_values = true)]
    pub l1_weight: Option<Values>,
    #[arg(long, hide = true, requires = "multitask", allow_hyphen_values = true)]
    pub multitask_weight: Option<Values>,
    #[arg(long, hide = true, requires = "groups", allow_hyphen_values = true)]
    pub groups_weight: Option<Values>,
    #[arg(long, hide = true, requires = "latent_groups", allow_hyphen_values = true)]
    pub latent_groups_weight: Option<Values>,
    #[arg(long, hide = true, requires = "graph", allow_hyphen_values = true)]
    pub graph_weight: Option<Values>,
    #[arg(long, hide = true, requires = "chain", allow_hyphen_values = true)]
    pub chain_weight: Option<Values>,
    #[arg(long, hide = true, requires = "trend", allow_hyphen_values = true)]
    pub trend_weight: Option<Values>,
    #[arg(long, hide = true, requires = "grid", allow_hyphen_values = true)]
    pub grid_weight: Option<Values>,
    #[arg(long, hide = true, requires = "matrix", allow_hyphen_values = true)]
    pub matrix_weight: Option<Values>,
    #[arg(long, hide = true, requires = "nuclear", allow_hyphen_values = true)]
    pub nuclear_weight: Option<Values>,
}

impl PenaltyArgs {
    pub fn is_empty(&self) -> bool {
        let files = [&self.groups, &self.latent_groups, &self.graph, &self.matrix];
        let others = [
            self.l1,
            self.multitask,
            self.chain,
            self.trend.is_some(),
            self.grid.is_some(),
            self.nuclear.is_some(),
        ];
        files.iter().all(|file| file.is_none()) && !others.contains(&true)
    }
}

#[derive(Args)]
pub struct SolverArgs {
    #[command(flatten)]
    pub options: SolverOptions,
    /// Start from a saved model
    #[arg(long, value_name = "MODEL", help_heading = "Solver")]
    pub warm_start: Option<PathBuf>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Print JSON in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Save the model
    #[arg(long, value_name = "MODEL.json")]
    pub out: Option<PathBuf>,
    /// Save the coefficients as a table
    #[arg(long, value_name = "FILE.csv")]
    pub coefficients: Option<PathBuf>,
    /// Save the table for a paper: effects on both scales with ratios and groups, or frequencies, or p-values
    #[arg(long, value_name = "FILE.csv")]
    pub effects: Option<PathBuf>,
    /// Save the variants' weights for `plink2 --score FILE 1 2 3 header`
    #[arg(long, value_name = "FILE")]
    pub scores: Option<PathBuf>,
    /// For cv, save each row's prediction from the fit that held it out
    #[arg(long, value_name = "FILE.csv")]
    pub predictions: Option<PathBuf>,
    /// Plot the coefficients or signal, the path, the CV curve or surface, or the frequencies or p-values
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Plot the path, which cv has too; with groups, that of their norms
    #[arg(long, value_name = "FILE.svg")]
    pub plot_path: Option<PathBuf>,
    /// Plot the coefficients of the final model; on a grid, as an image
    #[arg(long, value_name = "FILE.svg")]
    pub plot_coefficients: Option<PathBuf>,
    /// For cox, plot survival by thirds of the risk, which cv takes from the held-out predictions
    #[arg(long, value_name = "FILE.svg")]
    pub plot_survival: Option<PathBuf>,
    /// Plot the convergence
    #[arg(long, value_name = "FILE.svg")]
    pub plot_convergence: Option<PathBuf>,
    /// Save the convergence history
    #[arg(long, value_name = "FILE.csv")]
    pub trace: Option<PathBuf>,
    /// Show no progress, notes or warnings
    #[arg(long)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct ScoreArgs {
    #[command(flatten)]
    pub rows: NewRowsArgs,
    /// Take y from these columns of --y, or else of --x
    #[arg(long, value_name = "NAME[,NAME]")]
    pub target: Option<String>,
    /// For a Cox model, the value that means an event
    #[arg(long, value_name = "LABEL")]
    pub event: Option<String>,
    /// One weight per row
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
    /// Print JSON in place of the summary
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct NewRowsArgs {
    /// A model saved by --out
    #[arg(long, value_name = "FILE")]
    pub model: PathBuf,
    /// The rows to predict; columns are matched by name
    #[arg(long, value_name = "FILE", required_unless_present = "genotypes")]
    pub x: Option<PathBuf>,
    /// Their genotypes, for a model that has variants; those are matched by id and alleles
    #[arg(long, value_name = "a.bed,b.bed", value_delimiter = ',')]
    pub genotypes: Vec<PathBuf>,
    /// The file with their covariates, and for score their response
    #[arg(long, value_name = "FILE")]
    pub y: Option<PathBuf>,
    /// The columns of --y that are covariates, and so no response
    #[arg(long, value_name = "a,b,c", requires = "y")]
    pub covariates: Option<String>,
    /// --x has features in rows
    #[arg(long)]
    pub transpose: bool,
    #[command(flatten)]
    pub tables: TableArgs,
    /// Each row's offset, if the model was fitted with one
    #[arg(long, value_name = "FILE|COLUMN")]
    pub offset: Option<PathBuf>,
    /// For a Cox model, each row's stratum [default: a column of --x called strata]
    #[arg(long, value_name = "FILE|COLUMN")]
    pub strata: Option<PathBuf>,
    /// Predict at this λ of a saved path, or at one that cv chose
    #[arg(long, value_name = "L|min|1se")]
    pub lambda: Option<Place>,
    /// For a Cox model, plot survival: predict each row's curve, and score that of each third of the risk
    #[arg(long, value_name = "FILE.svg", alias = "plot")]
    pub plot_survival: Option<PathBuf>,
    /// Show no warnings
    #[arg(long)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct GenerateArgs {
    /// The folder to write
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Samples
    #[arg(long, value_name = "N", default_value_t = 5000)]
    pub rows: usize,
    /// The seed
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
}

#[derive(Subcommand)]
pub enum Generate {
    /// A chain of groups in which neighbours share ten features
    GroupLasso {
        #[command(flatten)]
        common: GenerateArgs,
        /// How many groups
        #[arg(long, value_name = "R", default_value_t = 100)]
        groups: usize,
        /// Features per group
        #[arg(long, value_name = "S", default_value_t = 100)]
        group_size: usize,
    },
    /// Gene subnetworks, each driven by a transcription factor
    GraphFused {
        #[command(flatten)]
        common: GenerateArgs,
        /// How many subnetworks
        #[arg(long, value_name = "J", default_value_t = 1000)]
        subnetworks: usize,
        /// Genes per subnetwork
        #[arg(long, value_name = "T", default_value_t = 10)]
        size: usize,
        /// How many subnetworks have an effect
        #[arg(long, value_name = "JA", default_value_t = 20)]
        active: usize,
    },
    /// A cohort's linked variants, genes and pathways, with a height and a disease that depend on two pathways
    Genotypes {
        /// The folder to write
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// People
        #[arg(long, alias = "people", value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(2..=10_000_000))]
        rows: u32,
        /// Variants
        #[arg(long, value_name = "P", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(100..=100_000_000))]
        variants: u32,
        /// The seed
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
    /// Survival times that depend on age and on two of fifty pathways
    Survival {
        /// The folder to write
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Patients
        #[arg(long, value_name = "N", default_value_t = 400, value_parser = clap::value_parser!(u32).range(2..=100_000))]
        rows: u32,
        /// The seed
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
}

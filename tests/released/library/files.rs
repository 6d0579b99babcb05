//! Reading data, saving models and drawing plots.

use std::path::PathBuf;

use proxsplit::io::{MatrixView, Model, Reader};
use proxsplit::{Error, Folds, Lambdas, Loss, Method, Penalty, Problem, Result, Synthetic, plot};
use tempfile::{TempDir, tempdir};

use super::{assert_close, lasso, solver, x};
use crate::data;

fn write(folder: &TempDir, name: &str, text: &str) -> PathBuf {
    let path = folder.path().join(name);
    std::fs::write(&path, text).unwrap();
    path
}

#[test]
fn a_data_set_reads_the_files_that_refer_to_it() -> Result<()> {
    let folder = tempdir().unwrap();
    let file = |name, text| write(&folder, name, text);
    let mut data = Reader::new()
        .x(file("x.csv", "id,s1,s2\na,1,2\nb,3,4\ny,7,5\n"))
        .transpose(true)
        .target("y")
        .classes(true)
        .weights(file("weights.csv", "id,weight\ns2,2\ns1,1\n"))
        .index_base(Some(1))
        .threads(1)
        .read()?;
    assert!(matches!(data.x(), Some(MatrixView::F64(x)) if x[[0, 1]] == 3.0));
    assert_eq!((data.y(), data.weights().unwrap()), (&[1.0, -1.0][..], &[1.0, 2.0][..]));
    assert_eq!(data.labels().unwrap(), ["5", "7"]);
    assert_eq!(data.features(), ["a", "b"]);
    assert_eq!(data.row_names().unwrap(), ["s1", "s2"]);
    assert!(data.has_feature_names() && data.warnings().is_empty());

    let groups = data.read_groups(file("groups.csv", "group,feature\ng,1\n"))?;
    assert_eq!(groups, [("g".to_string(), vec![0])]);
    assert_eq!(data.read_group_weights(file("g.csv", "group,weight\ng,3\n"), &groups)?, [3.0]);
    assert_eq!(data.read_edges(file("edges.csv", "from,to,weight\na,b,2\n"))?, [(0, 1, 2.0)]);
    assert_eq!(data.read_penalty_matrix(file("d.csv", "b,a\n1,-1\n"))?.data(), [-1.0, 1.0]);
    assert_eq!(data.read_feature_weights(file("f.csv", "name,weight\nb,2\na,1\n"))?, [1.0, 2.0]);
    assert_eq!(data.read_folds(file("folds.csv", "fold\n9\n4\n"))?, [1, 0]);

    let sparse = Reader::default().x(file("x.svm", "1 1:2\n-1 2:3\n")).read()?;
    assert!(matches!(sparse.x(), Some(MatrixView::Sparse(x)) if x.data() == [2.0, 3.0]));
    Ok(())
}

#[test]
fn a_synthetic_problem_is_written_as_it_is_generated() -> Result<()> {
    let (folder, synthetic) = (tempdir().unwrap(), Synthetic::group_lasso(6, 2, 12)?);
    synthetic.write(&folder)?;
    let file = |name| folder.path().join(name);
    let mut data = Reader::new().x(file("X.npy")).y(file("y.npy")).read()?;
    let (generated, _) = synthetic.data()?;
    assert!(matches!(data.x(), Some(MatrixView::F32(x)) if x == generated));
    assert_eq!(data.read_groups(file("groups.gmt"))?[1].1, synthetic.groups()[1]);
    Ok(())
}

#[test]
fn a_model_is_saved_loaded_and_predicts() -> Result<()> {
    let (folder, x) = (tempdir().unwrap(), x());
    let (problem, saved) = (lasso(&x), folder.path().join("model.json"));
    let path = solver().path(&problem, &Lambdas::values([2.0, 0.5]))?;
    let model = Model::new(&problem, &path.fits()[0]).with_path(&path)?;
    let model = model.with_features(&["a".into(), "b".into()])?;
    model.save(&saved)?;
    assert_eq!(Model::load(&saved)?, model);

    let model = model.at_lambda(0.5)?;
    assert_eq!(model.features(), ["a", "b"]);
    assert_close(model.coefficients(), &[2.5, 0.5]);
    assert_close(&[model.lambda(), model.intercept()], &[0.5, 1.0]);
    assert_close(&model.predict(&x)?, &[4.0, 3.0, -1.0, -2.0]);
    let resumed = solver().warm_start(&model).max_iterations(1).fit(&problem, 0.5)?;
    assert_close(resumed.coefficients(), model.coefficients());

    let new = write(&folder, "new.csv", "id,b,spare,a\nr,2,9,0\ns,0,9,2\n");
    let predictions = model.predict_file(&Reader::new().x(new))?;
    assert_close(&predictions.values, &[2.0, 6.0]);
    assert_eq!(predictions.row_names.unwrap(), ["r", "s"]);
    assert!(predictions.warnings[0].contains("spare"));
    Ok(())
}

#[test]
fn a_classifier_that_the_release_saved_is_fitted_again() -> Result<()> {
    let saved = Model::load(data("logistic.json"))?;
    let data = Reader::new().x(data("x.csv")).y(data("classes.csv")).classes(true).read()?;
    let builder = Problem::builder(data.x().unwrap(), data.y());
    let problem = builder.loss(Loss::Logistic).penalty(Penalty::l1()).build()?;
    let fit = solver().warm_start(saved.warm_start(&data)).fit(&problem, saved.lambda())?;
    let model = Model::new(&problem, &fit).named_after(&data)?;
    assert_close(model.coefficients(), saved.coefficients());
    assert_eq!((model.features(), model.labels()), (saved.features(), saved.labels()));
    assert_eq!((model.label(1.0), model.probability(0.0)), (Some("yes"), Some(0.5)));
    assert_eq!(model.with_labels(&["off".into(), "on".into()])?.label(-1.0), Some("off"));
    Ok(())
}

#[test]
fn errors_of_files_carry_the_path() -> Result<()> {
    let folder = tempdir().unwrap();
    let absent = folder.path().join("absent").join("file");
    let error = Reader::new().y(&absent).read().unwrap_err();
    assert!(error.is_input() && matches!(error, Error::File { path, .. } if path == absent));
    let error = Model::load(data("squared.json"))?.save(&absent).unwrap_err();
    assert!(!error.is_input() && matches!(error, Error::Write { path, .. } if path == absent));
    Ok(())
}

#[test]
fn each_plot_is_an_svg() -> Result<()> {
    let (x, names) = (x(), ["a".to_string(), "b".to_string()]);
    let cv = solver().cv(&lasso(&x), &Lambdas::values([2.0, 0.5]), &Folds::random(4, 0))?;
    let fit = solver().method(Method::lv()).trace(true).fit(&lasso(&x), 0.5)?;
    for svg in [
        plot::coefficients(&fit, &names)?,
        plot::signal(&fit, &[3.0, 1.0])?,
        plot::path(cv.path(), &names)?,
        plot::cv(&cv)?,
        plot::convergence(&fit)?,
    ] {
        assert!(svg.contains("<svg") && svg.trim_end().ends_with("</svg>"));
    }
    Ok(())
}

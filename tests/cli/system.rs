//! What differs between systems: shells, file names and launchers.

use crate::{BINARY, Desk, Ran, WDBC};

#[test]
fn generate_prints_a_command_for_this_systems_shell() {
    let desk = Desk::new();
    let mut generate = desk.command(BINARY, "generate group-lasso --rows 20 --groups 2 --out");
    let printed = Ran::from(generate.arg("Ann's data & more").output().unwrap()).ends(0).out;
    let binary = std::path::absolute(BINARY).unwrap();
    desk.write("fit.bat", printed.replacen("proxsplit", &format!("\"{}\"", binary.display()), 1));
    let (shell, words) = if cfg!(windows) { ("cmd", "/c fit.bat") } else { ("sh", "fit.bat") };
    assert!(
        Ran::from(desk.command(shell, words).output().unwrap()).ends(0).out.contains("Converged")
    );
}

#[test]
fn outputs_collide_where_the_file_system_says_so() {
    let desk = Desk::new();
    desk.write("probe", "");
    let ignores_case = desk.path("PROBE").exists();
    let ran = desk.run(&format!("fit {WDBC} --lambda 0.02 --out new.json --coefficients NEW.JSON"));
    if ignores_case {
        ran.ends(2).says("NEW.JSON is also");
        assert!(!desk.path("new.json").exists());
        desk.run(&format!("fit {WDBC} --lambda 0.02 --out data/wdbc/Y.CSV"))
            .ends(2)
            .says("is also");
    } else {
        ran.ends(0);
        assert!(desk.read("new.json").starts_with('{') && !desk.read("NEW.JSON").starts_with('{'));
    }
    let left = std::fs::read_dir(desk.path("")).unwrap().count();
    assert_eq!(left, if ignores_case { 2 } else { 4 }, "a scratch folder was left");
}

#[test]
fn processes_that_cannot_work_together_are_refused() {
    let desk = Desk::new();
    let run = |variables: &[(&str, &str)]| {
        let mut fit = desk.command(BINARY, &format!("fit {WDBC} --lambda 0.02"));
        Ran::from(fit.envs(variables.iter().copied()).output().unwrap())
    };
    run(&[("PMIX_RANK", "1")]).ends(2).says("PMIX_RANK");
    run(&[("SLURM_PROCID", "0"), ("SLURM_STEP_NUM_TASKS", "2")])
        .ends(2)
        .says("SLURM_STEP_NUM_TASKS");
    // A batch script has these, and is one process.
    run(&[("SLURM_PROCID", "0"), ("SLURM_NTASKS", "4")]).ends(0);
}

//! The check of adapters, and the choice among them.

use crate::{Desk, WDBC};

#[test]
fn the_check_reports_every_kernel_of_every_adapter() {
    let report = Desk::new().json("devices --check");
    let adapters = report["adapters"].as_array().unwrap();
    assert_eq!(adapters.len(), proxsplit::adapters().len());
    for kernels in adapters.iter().map(|adapter| adapter["kernels"].as_array().unwrap()) {
        for word in ["dense", "sparse", "K·x", "projection", "hinge", "mask", "proximal gradient"]
        {
            assert!(kernels.iter().any(|k| k["name"].as_str().unwrap().contains(word)), "{word}");
        }
        for kernel in kernels {
            let [error, rate] = ["error", "gigabytes_per_second"].map(|key| kernel[key].as_f64());
            assert!(error.unwrap() < 1e-4 && rate.unwrap() > 0.0, "{kernel}");
        }
        assert!(kernels.iter().any(|kernel| kernel["error"].as_f64().unwrap() > 0.0));
    }
}

#[test]
fn auto_says_why_it_chose_its_device() {
    let (desk, fit) = (Desk::new(), format!("fit {WDBC} --lambda 0.02"));
    assert!(desk.run(&fit).ends(0).out.contains("automatically: X is too small"));
    assert!(desk.json(&fit)["device_reason"].as_str().unwrap().contains("too small"));
    assert!(desk.json(&format!("{fit} --device cpu"))["device_reason"].is_null());
}

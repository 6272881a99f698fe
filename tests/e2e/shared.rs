//! Real systems from the SuiteSparse Matrix Collection, in the folder `matrices` of `RBSKM_TEST_DATA`.

use std::fs;
use std::path::Path;

use rbskm_io::Reader;

use crate::support::{Folder, assert_close, entries, norm, number};

/// A scratch folder with a copy of every file, and their names.
fn collection() -> (Folder, Vec<String>) {
    let data = std::env::var_os("RBSKM_TEST_DATA").expect("RBSKM_TEST_DATA must name the folder of test data");
    let (folder, mut names) = (Folder::new(), Vec::new());
    for entry in fs::read_dir(Path::new(&data).join("matrices")).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        folder.write(&name, fs::read(entry.path()).unwrap());
        names.push(name);
    }
    names.sort();
    (folder, names)
}

#[test]
#[ignore = "needs RBSKM_TEST_DATA"]
fn every_system_is_solved_with_no_flags() {
    let (folder, names) = collection();
    let is_rhs = |name: &&String| name.contains("_b.mtx") || name.contains("_rhs");
    let systems: Vec<_> = names.iter().filter(|name| !is_rhs(name)).collect();
    assert!(systems.len() >= 13, "{systems:?}");
    for name in systems {
        let contents = Reader::new(&folder.path(name)).system().unwrap();
        let beside = format!("{}_b.mtx", name.split('.').next().unwrap());
        let mut planted = None;
        let (argument, b) = if let Some(rhs) = &contents.rhs {
            folder.save("rhs.npy", rhs.rows(), rhs.values::<f64>().unwrap());
            ("", "rhs.npy")
        } else if names.contains(&beside) {
            (beside.as_str(), beside.as_str())
        } else {
            let x: Vec<_> = (0..contents.matrix.cols()).map(|j| (j as f64).powi(2).cos()).collect();
            let mut b = vec![0.0; contents.matrix.rows()];
            entries(&contents.matrix).into_iter().for_each(|(row, col, value)| b[row] += value * x[col]);
            folder.save("rhs.npy", b.len(), &b);
            planted = Some(x);
            ("rhs.npy", "rhs.npy")
        };
        let run = folder.run(&format!("solve {name} {argument} -o x.npy --json"));
        assert_eq!(run.code, Some(0), "{name}: {run:#?}");
        let (residual, normal) = folder.residuals(name, b, "x.npy");
        // Rounding x to its last digit can leave this much of the normal residual.
        let a_norm = norm(contents.matrix.values().unwrap());
        let rounding = f64::EPSILON * a_norm * norm(&folder.values("x.npy")) / (residual * norm(&folder.values(b)));
        match run.json()["status"].as_str().unwrap() {
            "converged" => assert!(residual <= 1.001e-8, "{name}: {residual:e}"),
            _ => assert!(planted.is_none() && normal <= rounding.max(2e-10), "{name}: {residual:e}, {normal:e}"),
        }
        if let Some(planted) = planted {
            assert!(norm(&folder.values("x.npy")) <= norm(&planted) * (1.0 + 1e-4), "{name}: x is not the shortest");
        }
    }
}

#[test]
#[ignore = "needs RBSKM_TEST_DATA"]
fn the_papers_systems_get_the_answers_of_an_svd() {
    let (folder, _) = collection();
    // ‖b − Ax‖² / ‖b‖² and ‖x‖ for x = A⁺b, and the rank of the scaled columns, by LAPACK. The last singular value of
    // lpi_gran that counts is 1.8e-13 of the largest, and the next 5.5e-16.
    for (name, copies, squared_residual, x_norm, rank) in [
        ("well1850", &["mat", "rra"][..], 3.55e-8, 1.618_410e4, 712),
        ("illc1033", &["mat", "rra"], 1.30e-8, 1.030_232e4, 320),
        ("Maragal_4", &["mat"], 2.00e-10, 1.313_720e1, 801),
        ("lpi_gran", &["mat"], 0.0, 2.224_826e3, 1939),
    ] {
        let (a, b) = (format!("{name}.mtx"), format!("{name}_b.mtx"));
        for files in copies.iter().map(|extension| format!("{name}.{extension}")).chain([format!("{a} {b}")]) {
            let is_consistent = squared_residual == 0.0;
            let status = if is_consistent { "converged" } else { "least_squares" };
            let report = folder.solve(&format!("{files} -o x.npy"), status);
            assert!(report["rank"].is_null() || report["rank"] == rank, "{files}: {report:#}");
            let found = folder.residuals(&a, &b, "x.npy").0.powi(2);
            assert!((found - squared_residual).abs() <= 5e-3 * squared_residual + 1e-16, "{files}: {found:e}");
            assert_close(&[norm(&folder.values("x.npy"))], &[x_norm], 1e-5);
        }
    }
}

#[test]
#[ignore = "needs RBSKM_TEST_DATA"]
fn the_papers_method_reaches_the_papers_tolerance_on_the_simd_path() {
    let (folder, _) = collection();
    // The ranges of steps lie around those of an independent implementation: 3,600, 1,550 and 10.
    for (name, flags, steps) in [
        ("well1850", "--beta 925 --delta 462 --projector cgls --inner-iter 5", 1800.0..=7200.0),
        ("Maragal_4", "--beta 982 --delta 491 --projector cgls --inner-iter 5", 775.0..=3100.0),
        ("lpi_gran", "--beta 1329 --delta 664 --projector cgls --inner-iter 5", 1.0..=40.0),
        ("illc1033", "--beta 1033 --delta 1033 --projector qr", 1.0..=1.0),
    ] {
        let (a, b) = (format!("{name}.mtx"), format!("{name}_b.mtx"));
        let report = folder.solve(&format!("{a} {b} --tol 1e-3 {flags} -o x.npy"), "converged");
        assert!(folder.residuals(&a, &b, "x.npy").0 <= 1e-3, "{name}");
        assert!(steps.contains(&number(&report["iterations"])), "{name}: {report:#}");
        assert_eq!(report["simd"] != "portable", has_simd(), "{report:#}");
    }
}

fn has_simd() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    return cfg!(target_arch = "aarch64");
}

#[test]
#[ignore = "needs RBSKM_TEST_DATA"]
fn exact_projection_on_noisy_data_diverges_and_says_what_to_try() {
    let (folder, _) = collection();
    let run = folder.run("solve well1850.rra --tol 1e-3 --beta 500 --delta 100 --projector qr -o x.npy").exits(1);
    run.says(&["Not solved", "status diverged", "projector cgls"]);
    assert!(folder.residuals("well1850.mtx", "well1850_b.mtx", "x.npy").0 <= 1.0);
}

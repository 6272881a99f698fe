//! Output paths are checked early, and written all at once or not at all.

use std::fs;

use rbskm_io::{Layout, Matrix, Output, Pattern};

use crate::allocator::with_peak;
use crate::support::*;

fn files_beside(file: &File) -> usize {
    fs::read_dir(file.folder.path()).unwrap().count()
}

#[test]
fn bad_paths_are_found_by_the_check() {
    let file = File::new("plain", "");
    let at = |name: &str| Output::for_matrix(file.folder.path().join(name), &[]);
    assert_refused(at("absent/x.mtx"), "is not usable");
    assert_refused(at("plain/x.mtx"), "cannot be written");
    assert_refused(at("."), "is a folder");
    assert_refused(at("new.mtx/"), "names a folder");
    for name in ["x", "x.rua", "x.npy.gz", "x.mtx.bz2"] {
        assert_refused(at(name), "names no format that can be written");
    }
    let mut permissions = fs::metadata(&file).unwrap().permissions();
    permissions.set_readonly(true);
    fs::set_permissions(&file, permissions).unwrap();
    assert_refused(Output::new(&file, &[]), "read-only");
    at("x.mtx").unwrap();
    assert_eq!(files_beside(&file), 1, "a check creates nothing");
}

#[test]
fn an_input_is_never_overwritten_under_any_name() {
    let input = File::new("a.csv", "1\n");
    let mut names = vec![input.folder.path().join("./a.csv"), input.folder.path().join("hard.csv")];
    fs::hard_link(&input, &names[1]).unwrap();
    #[cfg(unix)]
    {
        names.push(input.folder.path().join("soft.csv"));
        std::os::unix::fs::symlink("a.csv", &names[2]).unwrap();
    }
    for name in names {
        assert_refused(Output::for_matrix(&name, &[&input.path]), "inputs are never overwritten");
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_no_other() {
    let file = File::new("x.npz", "old");
    let layout = Layout::Csr64(Pattern { starts: vec![0, 0, 1], columns: vec![0] });
    let too_wide = Matrix::new(2, 1 << 50, layout, vec![1.0]).unwrap();
    for (name, cause) in [("x.npy", "memory"), ("x.csv.gz", "memory"), ("x.mat", "too large for a .mat file")] {
        let path = file.path.with_file_name(name);
        fs::rename(&file, &path).unwrap();
        let output = Output::for_matrix(&path, &[]).unwrap();
        assert_refused(with_peak(1 << 30, || output.write_matrix(&too_wide)).0, cause);
        fs::rename(&path, &file).unwrap();
        assert_eq!((file.bytes(), files_beside(&file)), (b"old".to_vec(), 1));
    }
}

#[cfg(unix)]
#[test]
fn a_file_is_replaced_whole_keeping_its_mode_and_its_links() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let file = File::new("x.csv", "old");
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    let link = file.path.with_file_name("link.csv");
    symlink("x.csv", &link).unwrap();
    let opened_before = fs::File::open(&file).unwrap();
    let output = Output::new(&link, &[]).unwrap();
    assert!(output.collides_with(&Output::new(&file, &[]).unwrap()));
    assert!(!output.collides_with(&Output::new("-", &[]).unwrap()));
    output.write_bytes(b"new").unwrap();

    assert_eq!(std::io::read_to_string(opened_before).unwrap(), "old");
    assert_eq!((file.bytes(), files_beside(&file)), (b"new".to_vec(), 2));
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
    assert!(link.is_symlink());
}

//! Every configuration in the manual loads.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// What a block that shows only a part of a file leaves out.
const HEAD: &str = "asn = 65000\nrouter-id = \"10.0.0.1\"\n";

fn pages() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let directories = [root.clone(), root.join("docs"), root.join("bgp-cli")];
    let entries = directories.iter().flat_map(|directory| fs::read_dir(directory).unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

#[test]
fn every_configuration_in_the_manual_loads() {
    let directory = tempfile::tempdir().unwrap();
    let mut count = 0;
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let blocks = text.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        for block in blocks.filter(|block| !block.contains("dependencies]")) {
            // One line that serves as a prefix list and as a password.
            let is_read = |line: &&str| line.contains("file = ") && !line.starts_with("state-file");
            for line in block.lines().filter(is_read) {
                for name in line.split('"').skip(1).step_by(2) {
                    assert!(
                        Path::new(name).is_relative(),
                        "{name} is outside the test's directory"
                    );
                    fs::write(directory.path().join(name), "192.0.2.0/24\n").unwrap();
                }
            }
            let slurm = r#"{"slurmVersion": 1, "validationOutputFilters": {}, "locallyAddedAssertions": {}}"#;
            fs::write(directory.path().join("local.json"), slurm).unwrap();
            fs::write(directory.path().join("vrps.json"), r#"{"roas": []}"#).unwrap();
            let whole = format!("{}{block}", if block.contains("router-id") { "" } else { HEAD });
            let file = directory.path().join("block.toml");
            fs::write(&file, whole).unwrap();
            let check =
                Command::new(env!("CARGO_BIN_EXE_bgp")).arg("check").arg(file).output().unwrap();
            let error = String::from_utf8_lossy(&check.stderr);
            assert!(check.status.success(), "in {}:\n{error}", page.display());
            count += 1;
        }
    }
    assert!(count >= 9, "only {count} configurations were found");
}

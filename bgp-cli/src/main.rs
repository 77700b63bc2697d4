//! The `bgp` command.

fn main() -> std::process::ExitCode {
    bgp_cli::main()
}

//! The `nearstore` command.

fn main() -> std::process::ExitCode {
    nearstore_cli::run(std::env::args_os()).into()
}

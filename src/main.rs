fn main() -> std::process::ExitCode {
    busglass::run_command_line()
}

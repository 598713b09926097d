//! Times the real binary, and tshark beside it where that is installed: `cargo bench --bench
//! speed`. Peak memory needs GNU time. The output is the tables of docs/performance.md.

#[path = "../../fixtures/generator/devices.rs"]
mod devices;
mod loads;
#[path = "../../fixtures/generator/synth.rs"]
mod synth;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::Instant;
use std::{fs, io};

const BUSGLASS: &str = env!("CARGO_BIN_EXE_busglass");
const RUNS: usize = 21;
/// In each round tshark runs once, and busglass this often.
const ROUNDS: usize = 9;
const RUNS_IN_ROUND: usize = 7;
const TSHARK_STATISTICS: &[&str] = &["-q", "-z", "io,stat,0,modbus", "-r"];
const TSHARK_JSON: &[&str] = &["-T", "ek", "-J", "modbus", "-r"];
const REPORT: &[&str] = &["report"];
const JSON_LINES: &[&str] = &["export", "--format", "jsonl"];
const COMMANDS: [&[&str]; 4] = [REPORT, JSON_LINES, &["export"], &["list"]];

struct Load {
    name: &'static str,
    path: PathBuf,
}

impl Load {
    fn new(name: &'static str, content: Vec<u8>) -> io::Result<Self> {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name.replace([' ', ',', '%'], "_"));
        // Otherwise the system would be writing it to disk during the first runs.
        let mut file = fs::File::create(&path)?;
        file.write_all(&content).and_then(|()| file.sync_all())?;
        Ok(Self { name, path })
    }

    fn run(&self, command: &mut Command, arguments: &[&str]) -> io::Result<Output> {
        command.args(arguments).arg(&self.path).stdout(Stdio::null()).output()
    }

    /// The median of the wall times in seconds.
    fn time(&self, program: &str, arguments: &[&str], runs: usize) -> io::Result<f64> {
        let mut times = Vec::new();
        for _ in 0..runs {
            let start = Instant::now();
            let output = self.run(&mut Command::new(program), arguments)?;
            times.push(start.elapsed().as_secs_f64());
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        times.sort_by(f64::total_cmp);
        Ok(times[runs / 2])
    }

    /// How many times as long tshark takes: the least, the median and the greatest of the rounds.
    /// The two take turns, because a shared core changes its speed from one minute to the next.
    fn compare(&self, tshark: &[&str], ours: &[&str]) -> io::Result<[f64; 3]> {
        let mut ratios = Vec::new();
        for _ in 0..ROUNDS {
            ratios
                .push(self.time("tshark", tshark, 1)? / self.time(BUSGLASS, ours, RUNS_IN_ROUND)?);
        }
        ratios.sort_by(f64::total_cmp);
        Ok([0, ROUNDS / 2, ROUNDS - 1].map(|at| ratios[at]))
    }

    /// Prints a row, and returns the median of the wall times in seconds.
    fn measure(&self, program: &str, arguments: &[&str], runs: usize) -> io::Result<f64> {
        let seconds = self.time(program, arguments, runs)?;
        let timed =
            self.run(Command::new("/usr/bin/time").args(["-f", "%M", program]), arguments).ok();
        let kibibytes = timed.and_then(|output| {
            String::from_utf8_lossy(&output.stderr).lines().last()?.parse::<f64>().ok()
        });
        let memory = kibibytes.map_or("?".into(), |kibibytes| format!("{:.0}", kibibytes / 1024.0));
        let megabytes = fs::metadata(&self.path)?.len() as f64 / 1e6;
        let command = [&[if program == BUSGLASS { "busglass" } else { program }], arguments]
            .concat()
            .join(" ");
        println!("| {} ({megabytes:.1} MB) | `{command}` | {seconds:.3} | {memory} |", self.name);
        Ok(seconds)
    }

    fn measure_all(&self, commands: &[&[&str]], runs: usize) -> io::Result<Vec<f64>> {
        commands.iter().map(|arguments| self.measure(BUSGLASS, arguments, runs)).collect()
    }
}

fn main() -> io::Result<()> {
    println!("| Capture | Command | Seconds | MiB |\n|---|---|---:|---:|");
    let mut ratios = Vec::new();
    let tcp = Load::new("TCP, 100,000", loads::tcp(100_000, 0))?;
    let base = tcp.measure_all(&COMMANDS, RUNS)?;
    if Command::new("tshark").arg("--version").output().is_ok() {
        for (tshark, ours) in [(TSHARK_STATISTICS, REPORT), (TSHARK_JSON, JSON_LINES)] {
            tcp.measure("tshark", tshark, 1)?;
            let [least, median, greatest] = tcp.compare(tshark, ours)?;
            let what = format!("tshark ÷ `{}` (from {least:.1} to {greatest:.1})", ours.join(" "));
            ratios.push((what, median));
        }
    }
    let rtu =
        Load::new("RTU dump, 100,000", loads::rtu(100_000))?.measure_all(&COMMANDS[..2], RUNS)?;
    let large = Load::new("TCP, 1,000,000", loads::tcp(1_000_000, 0))?;
    let tenfold = large.measure_all(&COMMANDS, 3)?;
    fs::remove_file(large.path)?;
    for (what, times) in [("RTU dump ÷ TCP", rtu), ("1,000,000 ÷ 100,000", tenfold)] {
        let named = COMMANDS.iter().map(|command| format!("{what}, `{}`", command.join(" ")));
        ratios.extend(named.zip(times.iter().zip(&base).map(|(time, base)| time / base)));
    }
    type Maker = fn(usize) -> Vec<u8>;
    let awkward: [([&str; 2], usize, Maker); 3] = [
        (["Noise, 20,000 lines", "Noise, 200,000 lines"], 20_000, loads::noise),
        (["99% other, 1,000", "99% other, 10,000"], 1_000, |count| loads::tcp(count, 198)),
        (["Connections, 10,000", "Connections, 100,000"], 10_000, loads::short_connections),
    ];
    for (names, size, make) in awkward {
        for (name, size) in names.into_iter().zip([size, 10 * size]) {
            Load::new(name, make(size))?.measure(BUSGLASS, REPORT, 3)?;
        }
    }
    println!("\n| Ratio of times | |\n|---|---:|");
    ratios.iter().for_each(|(what, ratio)| println!("| {what} | {ratio:.1} |"));
    Ok(())
}

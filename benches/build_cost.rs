//! What each map adds to a program's code and to its build time.
//!
//! The program has sixteen types of map, and calls `insert`, `get`, `iter` and `remove` on each. It
//! is built for release with its dependencies already built, so the time is what a user pays at
//! every rebuild. Both figures are over those of the same program with no map.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Instant;

use regex::bytes::RegexBuilder;

const USAGE: &str = "\
usage: cargo bench --bench build_cost -- [--maps REGEX] [--rounds N] [--out DIR]

--maps    measure only the maps whose names match, in either case, beside papaya
--rounds  take the median of N builds of each, and not of 3
--out     write build.md to DIR, from the repository's root, and not to target/compare";

/// A map, and how its user spells the four calls. They add what they find to `sum`.
struct Contender {
    name: &'static str,
    calls: &'static str,
}

const NO_MAP: Contender =
    Contender { name: "no map", calls: "sum += black_box((key, value)).1.size();" };

/// The one that the others are set against.
const PAPAYA: Contender = Contender {
    name: "papaya",
    calls: "let map = black_box(papaya::HashMap::with_hasher(Hasher::default()));
        map.pin().insert(key.clone(), value);
        sum += map.pin().get(&key).map_or(0, |value| value.size());
        sum += map.pin().iter().map(|(_, value)| value.size()).sum::<usize>();
        sum += usize::from(map.pin().remove(&key).is_some());",
};

macro_rules! like_dashmap {
    ($name:literal, $map:literal) => {
        Contender {
            name: $name,
            calls: concat!(
                "let map = black_box(",
                $map,
                "::with_hasher(Hasher::default()));
                map.insert(key.clone(), value);
                sum += map.get(&key).map_or(0, |entry| entry.value().size());
                sum += map.iter().map(|entry| entry.value().size()).sum::<usize>();
                sum += usize::from(map.remove(&key).is_some());"
            ),
        }
    };
}

const OTHERS: [Contender; 4] = [
    like_dashmap!("BrentMap", "brentmap::BrentMap"),
    like_dashmap!("RwMap", "brentmap::RwMap"),
    like_dashmap!("dashmap", "dashmap::DashMap"),
    Contender {
        name: "scc HashMap",
        calls: "let map = black_box(scc::HashMap::with_hasher(Hasher::default()));
            map.upsert_sync(key.clone(), value);
            sum += map.read_sync(&key, |_, value| value.size()).unwrap_or(0);
            map.iter_sync(|_, value| { sum += value.size(); true });
            sum += usize::from(map.remove_sync(&key).is_some());",
    },
];

fn program(calls: &str) -> String {
    let keys = ["u32", "u64", "[u8; 16]", "String"];
    let uses = keys.map(|key| {
        ["u32", "u64", "String", "Vec<u8>"].map(|value| format!("exercise::<{key}, {value}>()"))
    });
    format!(
        "#![allow(unused)]
        use std::hash::Hash;
        use std::hint::black_box;
        type Hasher = brentmap::DefaultHashBuilder;

        trait Data: Hash + Eq + Clone + Default + Send + Sync + 'static {{
            fn size(&self) -> usize {{ size_of_val(black_box(self)) }}
        }}
        impl<T: Hash + Eq + Clone + Default + Send + Sync + 'static> Data for T {{}}

        #[inline(never)]
        fn exercise<K: Data, V: Data>() -> usize {{
            let (key, value, mut sum) = (black_box(K::default()), black_box(V::default()), 0);
            {calls}
            sum
        }}

        fn main() {{ println!(\"{{}}\", {}); }}",
        uses.as_flattened().join(" + ")
    )
}

/// A package whose one source file is rewritten for each build.
struct Project(PathBuf);

impl Project {
    fn create(root: &Path) -> Result<Self, Box<dyn Error>> {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("build_cost");
        fs::create_dir_all(folder.join("src"))?;
        // The lock file settles the peers' versions, which are then those of the other benchmarks.
        let manifest = format!(
            "[package]\nname = 'program'\nedition = '2024'\n[workspace]\n\
             [dependencies]\nbrentmap.path = {root:?}\ndashmap = '6'\npapaya = '0.2'\nscc = '3'\n\
             [profile.release]\nstrip = true\n"
        );
        fs::write(folder.join("Cargo.toml"), manifest)?;
        fs::copy(root.join("Cargo.lock"), folder.join("Cargo.lock"))?;
        Ok(Self(folder))
    }

    /// The KiB of the stripped program, and the seconds that it took to build.
    fn build(&self, contender: &Contender) -> Result<[f64; 2], Box<dyn Error>> {
        fs::write(self.0.join("src/main.rs"), program(contender.calls))?;
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--release", "--offline", "--quiet", "--target-dir", "target"]);
        let start = Instant::now();
        if !cargo.current_dir(&self.0).status()?.success() {
            return Err(format!("the program with {} does not build", contender.name).into());
        }
        let seconds = start.elapsed().as_secs_f64();
        let file = format!("target/release/program{}", std::env::consts::EXE_SUFFIX);
        Ok([fs::metadata(self.0.join(file))?.len() as f64 / 1024.0, seconds])
    }
}

fn median(figures: impl Iterator<Item = f64>) -> f64 {
    let mut sorted = Vec::from_iter(figures);
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

fn run(mut arguments: pico_args::Arguments) -> Result<(), Box<dyn Error>> {
    // Cargo adds this.
    arguments.contains("--bench");
    let maps: String = arguments.opt_value_from_str("--maps")?.unwrap_or_default();
    let maps = RegexBuilder::new(&maps).unicode(false).case_insensitive(true).build()?;
    let rounds = arguments.opt_value_from_str("--rounds")?.map_or(3, std::num::NonZeroUsize::get);
    let out = arguments.opt_value_from_str("--out")?.unwrap_or(PathBuf::from("target/compare"));
    if !arguments.finish().is_empty() {
        return Err(format!("unexpected argument\n{USAGE}").into());
    }
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("it is in the repository");
    let others = OTHERS.iter().filter(|map| maps.is_match(map.name.as_bytes()));
    let contenders = Vec::from_iter([&NO_MAP, &PAPAYA].into_iter().chain(others));

    let project = Project::create(root)?;
    // This builds the dependencies.
    project.build(&NO_MAP)?;
    let round = |_| contenders.iter().map(|contender| project.build(contender)).collect();
    let rounds: Vec<Vec<[f64; 2]>> = (0..rounds).map(round).collect::<Result<_, _>>()?;
    let added = |at: usize| {
        [0, 1].map(|figure| median(rounds.iter().map(|round| round[at][figure] - round[0][figure])))
    };

    let mut table = String::from(
        "# Results of `cargo bench --bench build_cost`\n\n\
         What sixteen types of map add to a release build, each with `insert`, `get`, `iter` and \
         `remove`.\n\n\
         | | KiB of code | over papaya's | seconds to build | over papaya's |\n\
         | --- | --- | --- | --- | --- |\n",
    );
    let [base_code, base_time] = added(1);
    for (at, Contender { name, .. }) in contenders.iter().enumerate().skip(1) {
        let [code, time] = added(at);
        let code_ratio = code / base_code;
        let time_ratio = time / base_time;
        table +=
            &format!("| {name} | {code:.0} | {code_ratio:.2} | {time:.1} | {time_ratio:.2} |\n");
    }
    print!("{table}");
    fs::create_dir_all(root.join(&out))?;
    Ok(fs::write(root.join(out).join("build.md"), table)?)
}

fn main() -> ExitCode {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
    } else if let Err(error) = run(arguments) {
        eprintln!("build_cost: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

//! Whole title lists, in every dialect and with every usual mistake.

use rose_layout::ByteRate;

use super::*;

fn rates(text: &str) -> Result<ByteRate, String> {
    let megabits = text
        .strip_suffix("Mbit")
        .and_then(|it| it.parse::<f64>().ok());
    Ok(ByteRate(
        (megabits.ok_or("no such rate")? * 125_000.0) as u64,
    ))
}

/// Each title's name, minutes and popularity, or the problem with its line.
fn read(bytes: impl AsRef<[u8]>) -> String {
    match TitleList::parse(bytes.as_ref(), None, rates) {
        Ok(title_list) => {
            let brief = |it: &Listing| {
                let minutes = it.length.as_secs_f64() / 60.0;
                format!("{} {minutes} {}", it.name, it.popularity)
            };
            Vec::from_iter(title_list.titles.iter().map(brief)).join("; ")
        }
        Err(problem) => format!("line {}: {}", problem.line.unwrap_or(0), problem.text),
    }
}

const PLAIN: &str = "title,length,popularity\nAmélie,105,10.75\n\"Up, up\",88.5,1200\n";
const MEANING: &str = "Amélie 105 10.75; Up, up 88.5 1200";

#[test]
fn every_usual_dialect_means_the_same() {
    for text in [
        PLAIN,
        "\u{feff}TITLE;Length;Popularity\r\nAmélie;105;10,75\r\nUp, up;88,5;1.200\r\n;;\r\n",
        "sep=;\nFilms, spring;;\n\n;Views;Name;Runtime (s)\n;10,75;Amélie;6300\n;1 200;Up, up;5310",
        "title\tlength\tpopularity\rAmélie\t1:45:00\t1075%\r\rUp, up\t1h 28m 30s\t1.2E+03\r",
        "title|length_h|popularity|note\n Amélie |1.75|10.75|\"a\nb\"\n# no\nUp, up|1.475|1,200\n",
        "title,length,popularity\nAmélie,=\"105\",10.75\ntitle,length,popularity\n\
         \"Up, up\", \"88.5\",\"1,200.0\"\nTotal,193.5,1210.75\n",
    ] {
        assert_eq!(read(text), MEANING, "{text:?}");
    }
}

#[test]
fn every_usual_encoding_means_the_same() {
    for mark in ["", "\u{feff}"] {
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let text = format!("{mark}{PLAIN}");
            assert_eq!(
                read(Vec::from_iter(text.encode_utf16().flat_map(to_bytes))),
                MEANING
            );
        }
    }
    let damaged = [PLAIN.as_bytes(), "Noël,1,1\n".as_bytes(), b"\xff,1,1"].concat();
    assert!(read(damaged).starts_with("line 5: this is not UTF-8"));
    let western = encoding_rs::WINDOWS_1252.encode(PLAIN).0;
    assert_eq!(read(&western), MEANING);
    let guessed = TitleList::parse(&western, None, rates).unwrap();
    assert!(guessed.notes[0].contains("line 2 names \"Amélie\""));
    let told = TitleList::parse(&western, Some("cp1251"), rates).unwrap();
    assert_eq!(
        (told.titles[0].name.as_str(), told.notes.len()),
        ("Amйlie", 0)
    );
}

#[test]
fn lengths_are_read_however_they_are_spelled() {
    let with = |heading: &str, cell: &str| read(format!("title;{heading};popularity\na;{cell};1"));
    for cell in [
        "105",
        "105.0",
        "105min",
        "105 Minutes",
        "105 min.",
        "105'",
        "1h45",
        "1 hr, 45 mins",
        "1,75 h",
        "6300s",
        "6 300 sec",
        "01:45:00",
        "1:45:00,000",
        "PT1H45M",
    ] {
        assert_eq!(with("length", cell), "a 105 1", "{cell}");
    }
    assert_eq!(with("Length (h:mm)", "1:45"), "a 105 1");
    assert_eq!(with("duration [mm:ss]", "105:00"), "a 105 1");
    assert_eq!(with("length in seconds", "6300"), "a 105 1");
    for cell in [
        "0",
        "-5",
        "long",
        "1:45",
        "1:60:00",
        "1:45:00 AM",
        "45min 1h",
        "1h -5min",
        "1e99",
        "NaN",
        "1 45",
        "1,0,5",
        "1.050",
        "90-120",
        "h",
    ] {
        assert!(
            with("length", cell).starts_with("line 2: the length"),
            "{cell}"
        );
    }
}

#[test]
fn rates_and_files_are_optional() {
    let text = "title;length;popularity;Rate (Mbit);file\na;1;1;1,5;x/a.ts\nb;1;1;8Mbit\nc;1;1";
    let titles = TitleList::parse(text.as_bytes(), None, rates)
        .unwrap()
        .titles;
    let rates = Vec::from_iter(titles.iter().map(|it| it.rate.map(|rate| rate.0)));
    assert_eq!(rates, [Some(187_500), Some(1_000_000), None]);
    assert_eq!(
        (&titles[0].file, &titles[1].file),
        (&Some("x/a.ts".into()), &None)
    );
}

#[test]
fn a_problem_names_its_line_and_cause() {
    let body = |rows: &str| format!("title,length,popularity\n{rows}");
    for (text, problem) in [
        (String::new(), "line 0: there is no header"),
        ("a,105,1\n".to_owned(), "line 0: there is no header"),
        ("PK\x03\x04".to_owned(), "line 0: it is a workbook"),
        (
            "\ntitle;length\na;1".to_owned(),
            "line 2: no column is called popularity",
        ),
        (
            "title,length,Length,popularity".to_owned(),
            "line 1: two columns give the length",
        ),
        (
            "title,length (ft),popularity".to_owned(),
            "line 1: the length's unit \"ft\"",
        ),
        (body(""), "line 0: there are no titles"),
        (body("a,1,0"), "line 0: every popularity is 0"),
        (
            body("\n\n\"a\nb\",1,1\n\nc,1"),
            "line 7: the popularity is missing",
        ),
        (body(",1,1"), "line 2: the title is missing"),
        (
            body("a,105,10,75"),
            "line 2: there are 4 values under 3 headings",
        ),
        (
            body("a,1,-1"),
            "line 2: the popularity \"-1\": write a number",
        ),
        (
            body("a,1,\"1,200\""),
            "line 2: the popularity \"1,200\": that is ambiguous",
        ),
        (
            body("é,1,1\ne\u{301},1,1"),
            "line 3: \"e\\u{301}\" is on line 2 too",
        ),
        (body("a,1,\"1\nb,1,1\n"), "line 2: a quote opens here"),
    ] {
        assert!(
            read(&text).starts_with(problem),
            "{text:?}: {}",
            read(&text)
        );
    }
    assert_eq!(read(body("a,1,1.200\nTotal,2,5")), "a 1 1.2; Total 2 5");
}

#[test]
fn damaged_title_lists_give_sound_titles_or_a_problem() {
    let pieces = [
        "é", ",", ";", "\"", "\n", ":", "e", "-", "'", " ", "(", "1", ".", "h", "\u{a0}",
    ];
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut text = PLAIN.to_owned();
        for _ in 0..random.u8(1..5) {
            let at = random.usize(..=text.len());
            if text.is_char_boundary(at) {
                text.insert_str(at, pieces[random.usize(..pieces.len())]);
            }
        }
        if let Ok(title_list) = TitleList::parse(text.as_bytes(), None, rates) {
            let is_sound = |it: &Listing| !it.length.is_zero() && it.popularity.is_finite();
            assert!(title_list.titles.iter().all(is_sound), "seed {seed}");
        }
    }
}

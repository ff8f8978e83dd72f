//! Whole conditions, tested on single rows.

use crate::steps::counted;
use crate::{ColumnType, Columns, Date, DecimalMark, Predicate, Row, Value, encode};

#[derive(Debug)]
struct NoKey;

impl crate::KeyColumns for NoKey {
    fn names(&self) -> Vec<String> {
        Vec::new()
    }

    fn column_type(&self) -> ColumnType {
        ColumnType::Null
    }
}

/// A condition on the columns `a` and `b`.
fn parse(expression: &str, parameters: &[Value], column_type: &ColumnType) -> Predicate {
    let columns = Columns {
        names: &["a".to_owned(), "b".to_owned()],
        types: &[column_type.clone(), column_type.clone()],
        key: &NoKey,
        has_text_ids: false,
        decimal_mark: DecimalMark::Point,
    };
    Predicate::parse(expression, parameters, columns).expect(expression)
}

fn matches(predicate: &Predicate, cells: &[&str]) -> bool {
    predicate.matches(Row { id: 7, text_id: None, payload: &encode(cells) })
}

/// Whether a row passes, and the warnings that it brings.
fn outcome(expression: &str, cells: &[&str], column_type: &ColumnType) -> (bool, String) {
    let predicate = parse(expression, &[], column_type);
    let passes = matches(&predicate, cells);
    (passes, predicate.warnings().map(ToString::to_string).collect())
}

#[test]
fn dates_and_times_that_leave_no_doubt_compare_by_value() {
    for (expression, cells) in [
        ("a < '1/1/2024'", &["12/30/2023"][..]),
        ("a > '1/1/2024'", &["10/2/2024"]),
        ("a < '2024-01-01'", &["30.12.2023"]),
        ("a < '2024-10-01'", &["2024-9-5"]),
        ("a > '31/12/2023'", &["01/02/2024"]),
        ("a < 'Feb 1, 2024'", &["Jan 15, 2024"]),
        ("a = '01/05/2024'", &["1/5/2024"]),
        ("a between '9 Jan 2024' and '2024-02-01'", &["10-Jan-2024"]),
        ("a > '1/13/2024 9:00 am'", &["1/13/2024 1:00 PM"]),
        ("'9:30' < a and a = '22:00:00' and a > time '21:00'", &["10:00 pm"]),
        ("a > date '2024-03-01' and a < timestamp '2024-03-13 00:00:01'", &["3/13/2024"]),
        ("date(a, 'mdy') = '2024-01-05' and date(a, 'dmy') > '30/4/24'", &["1/5/24 9:00"]),
        ("timestamp(a, 'mdy') > date(a, 'mdy')", &["1/5/24 9:00"]),
        ("a < b", &["12/30/2023", "1/1/2024"]),
        ("a < b", &["9:00", "10:00:00"]),
        ("a != '1.2.10' and a != 'Jan 2024'", &["1.02.10"]),
        ("a != '10-11-45' and a not in ('12/31/2023', '10-11-46')", &["40-01-02"]),
        ("a > '2024-06'", &["2024-06-01"]),
    ] {
        for column_type in [ColumnType::Untyped, ColumnType::Text] {
            assert_eq!(
                outcome(expression, cells, &column_type),
                (true, String::new()),
                "{expression}"
            );
        }
    }
    assert!(outcome("a > 'March 1, 2024'", &["2024-06-01"], &ColumnType::Date).0);
}

#[test]
fn a_doubtful_date_brings_a_warning_that_says_what_to_write() {
    for (expression, cell, advice) in [
        ("a < '2024-03-01'", "1/5/2024", "date(a, 'mdy')"),
        ("a < '2/3/2024'", "1/5/2024", "date(a, 'mdy')"),
        ("a < date '2024-03-01'", "1/5/2024", "date(a, 'mdy')"),
        ("a < '1/1/24'", "12/30/23", "date(a, 'mdy')"),
        ("a < '1.1.24'", "30.12.23", "date(a, 'dmy')"),
        ("a < '12/31/2023'", "30/12/2023", "date(a, 'dmy')"),
        ("a = '12/31/2023'", "31/12/2023", "date(a, 'dmy')"),
        ("a < '1 janvier 2024'", "30 décembre 2023", "date '2024-06-01'"),
        ("a < '1-Okt-24'", "30-Dez-23", "date '2024-06-01'"),
        ("a < 'Feb 2024'", "Jan 2024", "date '2024-06-01'"),
        ("a < 'Feb 1'", "Jan 5", "date '2024-06-01'"),
        ("a < '2/1'", "12/30", "date '2024-06-01'"),
        ("a < '9.30am'", "10:00", "date '2024-06-01'"),
        ("a < '2024-06'", "12/30/2024", "date '2024-06-01'"),
        ("a > '2024-06-01 12:00'", "2024-06-01T09:00", "timestamp '"),
        ("a > '2024-06-01'", "unknown", "date '2024-06-01'"),
        ("a > '2024-06-01'", "2024-13-01", "date '2024-06-01'"),
        ("date(a, 'mdy') < '2024-01-01'", "30/12/2023", "not in the order 'mdy'"),
    ] {
        let (_, warning) = outcome(expression, &[cell], &ColumnType::Untyped);
        assert!(warning.contains("date") && warning.contains(advice), "{expression}: {warning}");
    }
}

#[test]
fn decimals_compare_by_every_digit_and_text_does_not() {
    let long = ["12345678901234567890.01", "12345678901234567890.02"];
    for (expression, cells) in [
        ("a < b and a = 9.5 and a = '9.5' and a < '10' and a like '9.50'", ["9.50", "10.00"]),
        ("a = b and a != 'n/a' and a != ''", ["9.50", "9.500"]),
        ("a < b and a > 12345678901234567890 and b != 12345678901234567890.01", long),
    ] {
        assert_eq!(
            outcome(expression, &cells, &ColumnType::Decimal),
            (true, String::new()),
            "{expression}"
        );
    }
    let (passes, warning) = outcome("a > b", &["9.50", "10.00"], &ColumnType::Text);
    assert!(passes && warning.contains("letter by letter"), "{warning}");
}

#[test]
fn a_long_list_takes_one_comparison_for_each_record() {
    let day = |n: i32| Date::new(19_000 + n).expect("a day");
    let kinds: [(ColumnType, &dyn Fn(i32) -> Value); 8] = [
        (ColumnType::Untyped, &|n| n.into()),
        (ColumnType::Untyped, &|n| format!("group {n}").into()),
        (ColumnType::Untyped, &|n| day(n).to_string().into()),
        (ColumnType::UInt64, &|n| (u64::MAX - n as u64).into()),
        (ColumnType::Float64, &|n| (f64::from(n) / 8.0).into()),
        (ColumnType::Decimal, &|n| Value::Decimal(format!("1{n:030}.5"))),
        (ColumnType::Date, &|n| day(n).into()),
        (ColumnType::Bytes, &|n| n.to_be_bytes().to_vec().into()),
    ];
    for (column_type, value) in kinds {
        let members = Vec::from_iter((0..1000).map(|n| value(2 * n)));
        let placeholders = vec!["?"; members.len()].join(", ");
        for predicate in [
            parse(&format!("a in ({placeholders})"), &members, &column_type),
            parse("a in ?", &[Value::List(members.clone())], &column_type),
        ] {
            for n in 0..2000 {
                let cell = value(n).to_string();
                let steps =
                    counted(|| assert_eq!(matches(&predicate, &[&cell]), n % 2 == 0, "{cell}"));
                assert_eq!(steps, 1, "{column_type} {cell}");
            }
        }
    }
}

#[test]
fn a_list_means_what_its_comparisons_do() {
    let lists: [&[&str]; 6] = [
        &["7", "-0.0", "2.5", "9007199254740993", "7"],
        &["'7'", "'x'", "''", "'007'", "true", "2.5"],
        &["'1/5/2024'", "'2024-05-01'", "'13/1/2024'", "'Jan 2, 2024'"],
        &["'1/5/24'", "'01/05/24'", "'2/5/24'", "'3/5/24'"],
        &["date '2024-01-05'", "date '2024-01-13'", "date '2024-01-02'", "date '2024-02-02'"],
        &["'9:00'", "'9 pm'", "'12:00:00'", "'1:02'", "b"],
    ];
    let cells = [
        "7",
        "007",
        "0",
        "2.50",
        "9007199254740992",
        "x",
        "",
        "true",
        "1/5/2024",
        "01/05/2024",
        "1/5/24",
        "2024-05-01",
        "2024-01-13",
        "2/2/2024",
        "3/4/2024",
        "21:00",
        "09:00:00",
        "3:00",
    ];
    for column_type in [ColumnType::Untyped, ColumnType::Text, ColumnType::Decimal] {
        for list in lists {
            // Comparisons under a `not` are not gathered in a set.
            let apart =
                Vec::from_iter(list.iter().map(|member| format!("not a != {member}"))).join(" or ");
            for negation in ["", "not "] {
                let together =
                    parse(&format!("a {negation}in ({})", list.join(", ")), &[], &column_type);
                let apart = parse(&format!("{negation}({apart})"), &[], &column_type);
                for cell in cells {
                    let row = [cell, "3:00"];
                    assert_eq!(
                        matches(&together, &row),
                        matches(&apart, &row),
                        "{cell} {negation}in {list:?}"
                    );
                }
            }
        }
    }
}

use super::Filter;

#[test]
fn a_mistake_names_its_place_and_its_cause() {
    let deep = "(".repeat(100);
    for (expression, place, cause) in [
        ("unit = 300", "300", "from 0 to 255"),
        ("unit = 9..3", "9..3", "or a range"),
        ("unit", "unit", "needs a comparison"),
        ("unit =", "", "expected a value"),
        ("(ok or read", "(", "never closed"),
        ("ok)", ")", "never opened"),
        ("ok and", "", "expected a condition"),
        ("ok & read", "&", "write `and`"),
        ("text ~ 'a", "'a", "never closed"),
        ("outcome > ok", ">", "= or !="),
        ("outcome = timeout", "timeout", "no-response"),
        ("finding = crc-eror", "crc-eror", "did you mean `crc-error`"),
        ("host = plc", "plc", "IP address"),
        ("time > noon", "noon", "time of day"),
        ("field.level > high", "high", "only a number"),
        (&deep, "(", "nested"),
    ] {
        let mistake = Filter::parse(expression, &[]).unwrap_err();
        assert_eq!(&expression[mistake.span], place, "{expression}");
        assert!(mistake.message.contains(cause), "{expression}: {}", mistake.message);
    }
}

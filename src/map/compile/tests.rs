use crate::map::{Library, Map, Op, SourceFile, compile};
use crate::modbus::Table;

fn compiled(body: &str) -> Result<Map, Vec<String>> {
    let source = SourceFile::in_memory("m.toml", &format!("format = 1\n{body}"));
    compile(source).map_err(|problems| problems.iter().map(ToString::to_string).collect())
}

#[track_caller]
fn refused(body: &str, expected: &str) {
    let problems = compiled(body).map(|map| map.id).unwrap_err();
    assert!(problems.len() == 1 && problems[0].starts_with(expected), "{problems:?}");
}

#[test]
fn the_built_in_maps_compile() {
    assert_eq!(Library::built_in().maps().len(), 6);
}

#[test]
fn unnamed_repeats_number_on_and_named_ones_nest() {
    let map = compiled(
        r#"[[block]]
        name = "Names"
        table = "input"
        repeat = [{ each = "Rack", count = 2, stride = 1000 }, { count = 2, stride = 100 }]
        fields = [
          { address = 1, name = "Level", repeat = { each = "Slot", count = 3, stride = 2 } },
        ]"#,
    )
    .unwrap();
    let field = map.field_at(Op::Read, Table::Input, 1103).unwrap();
    assert_eq!((&*field.id, &*field.name), ("rack_2.slot_5.level", "Rack 2 slot 5 level"));
    assert_eq!(map.block_of(field).addresses, 1101..1106);
}

#[test]
fn mistakes_are_named_with_file_and_line() {
    let one = |keys: &str| format!("holding = [\n{{ address = 0, name = \"A\", {keys} }}]");
    refused(&one("scael = 2"), "m.toml:3: unknown key `scael`; did you mean `scale`?");
    refused(&one("unit_from = \"b\""), "m.toml:3: `b` refers to no field");
    refused(
        &one("unit_from = \"a\""),
        "m.toml:3: `a` refers to `a`, but needs a field with `codes`",
    );
    refused(&one("exponent_from = \"tank[a].b\""), "m.toml:3: `tank[a].b` refers to nothing");
    refused(&one("codes = \"b\""), "m.toml:3: there is no [codes.b]");
    refused(&one("bits = \"8-16\""), "m.toml:3: this type has only the bits 0-15");
    refused(&one("type = \"string\""), "m.toml:3: the field needs a `length`");
    refused(&one("scale = 0"), "m.toml:3: `scale` and `divisor` must be");
    refused(&one("unit = \"\\u001b[2J\""), "m.toml:3: `\\x1b[2J` holds a control character");
    refused(
        &one("cases = [{ when = { self = 1 }, type = \"f32\" }]"),
        "m.toml:3: a case cannot change `type`",
    );
    refused(&one("repeat = { count = 2, stride = 1 }"), "m.toml:3: the id `a` is also that of");
    refused(
        &one("repeat = { each = \"B\", count = 3, stride = 40000 }"),
        "m.toml:3: `A` runs past",
    );
    refused("include = [\"nothing\"]", "m.toml:2: `nothing` is neither");
}

#[test]
fn fields_overlap_only_where_they_share_a_bit_and_a_direction() {
    let two = |first: &str, second: &str| {
        format!("holding = [{{ name = \"A\", {first} }},\n{{ name = \"B\", {second} }}]")
    };
    refused(
        &two("address = 0, type = \"f32\"", "address = 1"),
        "m.toml:3: `b` at 0x0001 overlaps `a` at 0x0000",
    );
    refused(&two("address = 0, bits = \"0-8\"", "address = 0, bits = \"8-9\""), "m.toml:3: `b`");
    assert!(compiled(&two("address = 0, bits = \"0-7\"", "address = 0, bits = \"8-9\"")).is_ok());
    assert!(compiled(&two("address = 0, access = \"r\"", "address = 0, access = \"w\"")).is_ok());
    assert!(
        compiled(&two("address = 0, flags = { 2 = \"On\" }", "address = 0, bits = \"0-1\""))
            .is_ok()
    );
}

#[test]
fn limits_stop_a_map_before_it_is_expanded() {
    let repeats = |level: &str, depth| {
        format!("input = [{{ address = 0, name = \"A\", repeat = [{}] }}]", level.repeat(depth))
    };
    refused(
        &repeats("{ count = 60000, stride = 0 },", 4),
        "m.toml:2: the map expands to more than",
    );
    refused(&repeats("{ count = 1, stride = 0 },", 7), "m.toml:2: repeats may be nested at most 6");
}

#[test]
fn another_format_is_refused_before_its_keys_are() {
    let problem = |text| {
        compile(SourceFile::in_memory("m.toml", text)).map(|map| map.id).unwrap_err()[0].to_string()
    };
    assert!(problem("format = 2\nnew_key = 1").contains("this is format 2"));
    assert!(problem("name = \"A\"").contains("must begin with `format = 1`"));
}

#[test]
fn every_wrong_key_is_listed_together_with_the_other_problems() {
    let problems = compiled(
        r#"input = [
        { adress = 0, name = "A" },
        { address = 1, name = "B", type = "u17", scael = 2 },
        { address = 2, name = "C", unit_from = "nothing" },
        ]"#,
    );
    let lines: Vec<_> =
        problems.unwrap_err().iter().map(|problem| problem[..9].to_string()).collect();
    assert_eq!(lines, ["m.toml:3:", "m.toml:4:", "m.toml:4:", "m.toml:5:"]);
}

#[test]
fn what_could_not_be_decoded_or_shown_safely_is_refused() {
    let one = |keys: &str| format!("holding = [{{ address = 0, name = \"A\", {keys} }}]");
    refused(
        "coil = [{ address = 0, type = \"reserved\", length = 3 }]",
        "m.toml:2: the coil table holds",
    );
    refused("name = \"\\u001b[2J\"", "m.toml:2: `\\x1b[2J` holds a control character");
    refused(&one("date = \"\\u001b{}{}{}\""), "m.toml:2: `\\x1b000` holds a control character");
    refused(
        &one("type = \"f32\", cases = [{ when = { self = 0 }, unit = \"V\" }]"),
        "m.toml:2: `self` can",
    );
    refused(
        &one("secret = true, role = \"measurement\""),
        "m.toml:2: a secret cannot have a `role`",
    );
    refused(
        &one("bits = 0, secret = true }, { address = 0, name = \"B\", bits = 1"),
        "m.toml:2: `b` shares a register with `a`",
    );
}

#[test]
fn mistakes_in_states_and_in_rules_for_the_master_are_named() {
    let one = |keys: &str| format!("holding = [{{ address = 0, name = 'A', {keys} }}]");
    let rule = |keys: &str| one(&format!("on_write = [{{ says = 'x', advice = 'y', {keys} }}]"));
    let mistakes = [
        (one("flags = { 0 = 'Hot' }, status = ['a:hott']"), "`a` has no flag or code `hott`; did"),
        (one("unlisted = { name = 'B' }"), "`unlisted` is for a field with `codes`"),
        (one("valid_if = { self = 1 }"), "`self` can only"),
        (one("valid_if = { a = '0b12' }"), "\"0b12\" is neither"),
        (one("simulated_by = 'a'"), "`a` refers to `a`, but needs a field with `flags`"),
        (one("protected = true"), "`protected` needs the map's `login`"),
        (rule("result = 'note', not_multiple_of = 0"), "`not_multiple_of` needs"),
        (rule("result = 'note', when = { b = 1 }"), "`b` refers to no field"),
        ("login = { seconds = 5 }".into(), "`login` needs a field with"),
        ("fixed_unit = { unit = 1, when = { b = 1 } }".into(), "`b` refers to no field"),
    ];
    for (body, expected) in mistakes {
        refused(&body, &format!("m.toml:2: {expected}"));
    }
}

#[test]
fn a_bit_pattern_fixes_every_bit_but_those_marked_x() {
    let values = crate::map::Values::try_from(toml::Value::from("0b1x_x0")).unwrap();
    let members: Vec<_> = (-16..32).filter(|&value| values.contains(value)).collect();
    assert_eq!((members, values.to_string()), (vec![8, 10, 12, 14], "0b1xx0".into()));
}

#[test]
fn a_small_map_cannot_ask_for_boundless_work() {
    let piled = "input = [{ address = 0, name = 'A', flags = {}, repeat = { each = 'B', count = \
        60000, stride = 0 } }]";
    refused(piled, "m.toml:2: `b_2.a` at 0x0000 overlaps");
    let line = |address| format!("{{ address = {address}, name = \"A{address}\", like = \"t\" }},");
    let cases = "{ when = { self = 1 } },".repeat(63);
    let template = format!(
        "templates.t = {{ type = \"u64\", flags = {{ 0-63 = \"F\" }}, cases = [{cases}] \
            }}"
    );
    let lines: String = (0..4000).step_by(4).map(line).collect();
    refused(&format!("input = [{lines}]\n{template}"), "m.toml:2: the map's fields hold more than");
    refused(
        &format!("identify = [{{ says = \"A\", count = [{}] }}]", "1,".repeat(257)),
        "m.toml:2: a list may",
    );
}

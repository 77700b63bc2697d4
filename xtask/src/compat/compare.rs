//! Whether today's JSON still says all that a release's did. It may say more.

use std::collections::BTreeSet;

use serde_json::Value;

/// Keys whose values are words for people, or differ from run to run. Only their types count.
const FREE_KEYS: &[&str] = &[
    "capabilities",
    "connection",
    "error",
    "export",
    "last_error",
    "message",
    "messages_in",
    "messages_out",
    "originated",
    "problem",
    "program_version",
    "reason",
    "since_seconds",
    "text",
    "time",
    "updates_in",
    "updates_out",
    "uptime_seconds",
    "warnings",
];

/// The keys that say what kind of thing a line is about.
const KIND_KEYS: [&str; 3] = ["event", "step", "type"];

/// What is lost of a stored value, in which every key counts.
pub(super) fn lost_of_stored(old: &Value, new: &Value) -> Vec<String> {
    lost("", old, new, &[])
}

/// What is lost of a program's lines, which may come in any order.
pub(super) fn lost_of_lines(old: &[Value], new: &[Value]) -> Vec<String> {
    let of_line = |old: &Value| {
        let nearest = new.iter().map(|new| lost("", old, new, FREE_KEYS)).min_by_key(Vec::len);
        let losses = nearest.unwrap_or_else(|| vec!["there is no line".to_owned()]);
        (!losses.is_empty()).then(|| format!("{}, in {old}", losses.join(", ")))
    };
    old.iter().filter_map(of_line).collect()
}

/// The keys that lines of some kind had, and no longer have with that type. Values do not count.
pub(super) fn lost_keys(old: &[Value], new: &[Value]) -> Vec<String> {
    let of_lines = |lines: &[Value]| {
        let mut all = BTreeSet::new();
        for line in lines {
            let kind = KIND_KEYS.iter().find_map(|&key| line[key].as_str()).unwrap_or_default();
            collect_keys(kind, line, &mut all);
        }
        all
    };
    of_lines(old).difference(&of_lines(new)).map(|key| format!("{key} is gone")).collect()
}

fn lost(path: &str, old: &Value, new: &Value, free: &[&str]) -> Vec<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            let of_key = |(key, old): (&String, &Value)| {
                let path = format!("{path}.{key}");
                match new.get(key) {
                    None => vec![format!("{path} is gone")],
                    Some(new) if !free.contains(&key.as_str()) => lost(&path, old, new, free),
                    Some(new) => {
                        let [mut had, mut has] = [BTreeSet::new(), BTreeSet::new()];
                        collect_keys(&path, old, &mut had);
                        collect_keys(&path, new, &mut has);
                        had.difference(&has).map(|key| format!("{key} is gone")).collect()
                    }
                }
            };
            old.iter().flat_map(of_key).collect()
        }
        // The old items must come in their order, with any others between them.
        (Value::Array(old), Value::Array(new)) => {
            let (path, mut rest) = (format!("{path}[]"), &new[..]);
            for old in old {
                let losses = rest.iter().map(|new| lost(&path, old, new, free)).enumerate();
                match losses.min_by_key(|(_, losses)| losses.len()) {
                    Some((at, losses)) if losses.is_empty() => rest = &rest[at + 1..],
                    Some((_, losses)) => return losses,
                    None => return vec![format!("{path} lacks {old}")],
                }
            }
            Vec::new()
        }
        _ if old == new => Vec::new(),
        _ => vec![format!("{path} was {old} and is {new}")],
    }
}

fn collect_keys(path: &str, value: &Value, all: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| collect_keys(&format!("{path}[]"), item, all));
            "list"
        }
        Value::Object(keys) => {
            keys.iter().for_each(|(key, value)| collect_keys(&format!("{path}.{key}"), value, all));
            "object"
        }
    };
    all.insert(format!("the {kind} {path}"));
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn additions_and_other_words_pass() {
        let old = [json!({ "med": 1, "reason": "lower MED", "labels": [1, 3] })];
        let new =
            [json!({}), json!({ "med": 1, "reason": "its MED", "labels": [1, 2, 3], "otc": 1 })];
        assert_eq!([lost_of_lines(&old, &new), lost_keys(&old, &new)].concat(), [""; 0]);
    }

    #[test]
    fn removal_and_change_of_type_or_value_fail() {
        let old = [json!({ "med": 1, "reason": "why", "labels": [1, 3] })];
        for (new, loss) in [
            (json!({ "reason": "why", "labels": [1, 3] }), ".med is gone"),
            (json!({ "med": "1", "reason": "why", "labels": [1, 3] }), ".med was 1 and is \"1\""),
            (json!({ "med": 2, "reason": "why", "labels": [1, 3] }), ".med was 1 and is 2"),
            (json!({ "med": 1, "reason": 7, "labels": [1, 3] }), "the string .reason is gone"),
            (json!({ "med": 1, "reason": "why", "labels": [3, 1] }), ".labels[] lacks 3"),
        ] {
            assert_eq!(lost_of_lines(&old, &[new]), [format!("{loss}, in {}", old[0])]);
        }
        assert_eq!(lost_of_lines(&old, &[]).len(), 1);
    }

    #[test]
    fn key_must_stay_with_its_kind_of_line() {
        let old = [json!({ "event": "up", "asn": 1 })];
        let new = [json!({ "event": "up" }), json!({ "event": "down", "asn": 1 })];
        assert_eq!(lost_keys(&old, &new), ["the number up.asn is gone"]);
    }
}

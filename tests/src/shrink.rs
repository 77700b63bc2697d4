//! Makes a failing scenario small, by deleting parts of its JSON for as long as it still fails.

use serde_json::Value;

use crate::Play;

/// The smallest scenario found for which `fails` holds, as JSON without its defaults.
pub fn shrink<S: Play>(scenario: &S, mut fails: impl FnMut(&S) -> bool) -> String {
    let mut json = serde_json::to_value(scenario).expect("a scenario is plain data");
    let mut current = scenario.clone();
    let mut accept = |candidate: &Value| {
        let Ok(smaller) = S::deserialize(candidate) else { return false };
        let accepted = smaller == current || fails(&smaller);
        if accepted {
            current = smaller;
        }
        accepted
    };
    // Whole routers, sessions and steps go first: they lie near the root, and take the most along.
    loop {
        let before = json.clone();
        for depth in [1, 2, usize::MAX] {
            prune(&mut json, "", depth, &mut accept);
        }
        if json == before {
            return format!("{json:#}\n");
        }
    }
}

/// Tries to delete each child of the value at `pointer`, and then theirs down to `depth`.
fn prune(root: &mut Value, pointer: &str, depth: usize, accept: &mut impl FnMut(&Value) -> bool) {
    let children = |root: &Value| -> Vec<String> {
        match root.pointer(pointer) {
            Some(Value::Array(items)) => {
                (0..items.len()).rev().map(|index| index.to_string()).collect()
            }
            Some(Value::Object(fields)) => fields.keys().cloned().collect(),
            _ => Vec::new(),
        }
    };
    for child in children(root) {
        let mut candidate = root.clone();
        match candidate.pointer_mut(pointer) {
            Some(Value::Array(items)) => items.remove(child.parse().expect("it is an index")),
            Some(Value::Object(fields)) => fields.remove(&child).unwrap_or_default(),
            _ => continue,
        };
        if accept(&candidate) {
            *root = candidate;
        }
    }
    for child in children(root).into_iter().filter(|_| depth > 0) {
        prune(root, &format!("{pointer}/{child}"), depth - 1, accept);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Scenario;

    #[test]
    fn only_what_the_failure_needs_is_left() {
        let fails =
            |scenario: &Scenario| scenario.network.routers.iter().any(|router| router.id == 2);
        let shrunk: Value = serde_json::from_str(&shrink(&Scenario::generate(1), fails)).unwrap();
        assert_eq!(shrunk, serde_json::json!({"network": {"routers": [{"id": 2}]}}));
    }
}

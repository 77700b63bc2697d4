//! The files of a folder do not import one another in a circle, so it reads from the top down.
//!
//! A file imports another when it names something that the other defines, in a `use` or in a
//! path. Re-exports are followed to the definition. A subfolder counts as one file of its parent,
//! and is then checked itself. Test modules do not count. A method call names no file, so it is
//! not seen.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};

/// The folders that must have no circle. `CRATE/src` stands for a whole crate.
const FOLDERS: &[&str] = &[
    "bgp-cli/src/config",
    "bgp-cli/src/run",
    "bgp-rib/src/adj_rib_in",
    "bgp-rib/src/channels",
    "bgp-rib/src/constraint",
    "bgp-rib/src/export",
    "bgp-rib/src/feeds",
    "bgp-rib/src/host",
    "bgp-rib/src/labels",
    "bgp-rib/src/reload",
    "bgp-rib/src/sessions",
];

/// The segments of a path. Those of a module begin with `crate`.
type Segments = Vec<String>;

/// What one file says.
#[derive(Default)]
struct Module {
    /// The modules that it declares and that have files of their own.
    children: Vec<String>,
    /// The names that it defines.
    items: BTreeSet<String>,
    /// The path behind each name that a `use` brings in.
    imports: BTreeMap<String, Segments>,
    /// The paths before `::*`.
    globs: Vec<Segments>,
    /// Every path that it names.
    paths: Vec<Segments>,
}

/// The files of a crate, by the paths of their modules.
struct Crate(BTreeMap<Segments, Module>);

impl Module {
    fn parse(text: &str) -> Self {
        let (file, mut module) = (syn::parse_file(text).unwrap(), Self::default());
        for item in &file.items {
            use syn::Item::{Const, Enum, Fn, Static, Struct, Trait, Type};
            let name = match item {
                Const(item) => &item.ident,
                Enum(item) => &item.ident,
                Fn(item) => &item.sig.ident,
                Static(item) => &item.ident,
                Struct(item) => &item.ident,
                Trait(item) => &item.ident,
                Type(item) => &item.ident,
                _ => continue,
            };
            module.items.insert(name.to_string());
        }
        module.visit_file(&file);
        module
    }

    fn add_use(&mut self, mut path: Segments, tree: &syn::UseTree) {
        let (name, alias) = match tree {
            syn::UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_use(path, &step.tree);
            }
            syn::UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(path.clone(), tree));
            }
            syn::UseTree::Glob(_) => {
                self.globs.push(path.clone());
                return self.paths.push(path);
            }
            syn::UseTree::Name(leaf) => (&leaf.ident, None),
            syn::UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        if name != "self" {
            path.push(name.to_string());
        }
        self.imports.insert(alias.unwrap_or_else(|| path[path.len() - 1].clone()), path.clone());
        self.paths.push(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        let is_test = |attribute: &syn::Attribute| {
            attribute.path().is_ident("cfg")
                && attribute.parse_args::<syn::Ident>().is_ok_and(|word| word == "test")
        };
        match &item.content {
            _ if item.attrs.iter().any(is_test) => {}
            None => self.children.push(item.ident.to_string()),
            Some((_, items)) => {
                // An inline module is part of this file, and its `super` is this file too.
                let mut inner = Self::default();
                items.iter().for_each(|item| inner.visit_item(item));
                for path in inner.paths {
                    self.paths.push(path.strip_prefix(&["super".into()]).unwrap_or(&path).into());
                }
            }
        }
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(Vec::new(), &item.tree);
    }

    /// `pub(in path)` says who may use an item, and uses nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        // A single word is a local name, or one that a `use` has brought in.
        if path.segments.len() > 1 {
            self.paths.push(path.segments.iter().map(|it| it.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        let arguments = Punctuated::<syn::Expr, syn::Token![,]>::parse_terminated;
        for argument in call.parse_body_with(arguments).iter().flatten() {
            self.visit_expr(argument);
        }
        self.visit_path(&call.path);
    }
}

impl Crate {
    /// `read` gives the text of a file under `src`.
    fn load(read: impl Fn(&str) -> Option<String>) -> Self {
        let (mut modules, mut waiting) = (BTreeMap::new(), vec![vec!["crate".to_owned()]]);
        while let Some(path) = waiting.pop() {
            let stem = if path.len() == 1 { "lib".to_owned() } else { path[1..].join("/") };
            let text = read(&format!("{stem}.rs")).or_else(|| read(&format!("{stem}/mod.rs")));
            let module = Module::parse(&text.unwrap_or_else(|| panic!("{stem} has no file")));
            waiting.extend(module.children.iter().map(|name| child(&path, name)));
            modules.insert(path, module);
        }
        Self(modules)
    }

    /// The module that defines what `path` means within `from`, unless another crate does.
    fn resolve(&self, from: &[String], path: &[String]) -> Option<Segments> {
        let Some((first, rest)) = path.split_first() else { return Some(from.to_vec()) };
        let module = &self.0[from];
        match first.as_str() {
            "crate" => self.resolve(&from[..1], rest),
            "self" => self.resolve(from, rest),
            "super" => self.resolve(&from[..from.len() - 1], rest),
            _ if module.children.contains(first)
                && !(rest.is_empty() && module.items.contains(first)) =>
            {
                self.resolve(&child(from, first), rest)
            }
            _ if module.items.contains(first) => Some(from.to_vec()),
            _ => match module.imports.get(first) {
                Some(target) if target[0] == *first => None,
                Some(target) => self.resolve(from, &[target, rest].concat()),
                None => {
                    // Only a glob of a child is followed, so that the search always ends.
                    let is_child = |name: &String| module.children.contains(name);
                    let mut globs =
                        module.globs.iter().filter(|it| it.last().is_some_and(is_child));
                    globs.find_map(|glob| self.resolve(&child(from, glob.last()?), path))
                }
            },
        }
    }

    /// For each file of `folder`, the others that it imports.
    fn imports(&self, folder: &[String]) -> BTreeMap<String, BTreeSet<String>> {
        let file = |module: &[String]| {
            Some(module.strip_prefix(folder)?.first().map_or("mod.rs".to_owned(), Clone::clone))
        };
        let mut imports = BTreeMap::<_, BTreeSet<_>>::new();
        for (path, module) in &self.0 {
            let Some(user) = file(path) else { continue };
            let used = module.paths.iter().filter_map(|named| file(&self.resolve(path, named)?));
            imports.entry(user.clone()).or_default().extend(used.filter(|used| *used != user));
        }
        imports
    }

    /// A shortest circle in `folder`, and one in each folder below it, where there is any.
    fn circles(&self, folder: &[String]) -> Vec<String> {
        assert!(self.0.contains_key(folder), "there is no module {}", folder.join("::"));
        let circle = |folder: &Segments| {
            let imports = self.imports(folder);
            let all = imports.keys().filter_map(|file| way_back(&imports, file));
            Some(format!("{}: {}", folder.join("::"), all.min_by_key(Vec::len)?.join(" -> ")))
        };
        self.0.keys().filter(|path| path.starts_with(folder)).filter_map(circle).collect()
    }
}

fn child(parent: &[String], name: &str) -> Segments {
    [parent, &[name.to_owned()]].concat()
}

/// A shortest chain of imports that leads from `start` back to it.
fn way_back<'a>(
    imports: &'a BTreeMap<String, BTreeSet<String>>,
    start: &'a str,
) -> Option<Vec<&'a str>> {
    let (mut chains, mut seen) = (std::collections::VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(chain) = chains.pop_front() {
        for next in imports[*chain.last()?].iter().filter(|&next| seen.insert(next)) {
            let longer = [&chain[..], &[next.as_str()]].concat();
            if next == start {
                return Some(longer);
            }
            chains.push_back(longer);
        }
    }
    None
}

#[test]
fn no_folder_has_a_circle_of_imports() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut circles = Vec::new();
    for folder in FOLDERS {
        let (name, below) = folder.split_once("/src").unwrap();
        let files =
            Crate::load(|file| fs::read_to_string(root.join(name).join("src").join(file)).ok());
        let module: Segments = format!("crate{below}").split('/').map(str::to_owned).collect();
        circles.extend(files.circles(&module).iter().map(|circle| format!("{name}, {circle}")));
    }
    assert!(circles.is_empty(), "move what both need into a lower file:\n{}", circles.join("\n"));
}

#[test]
fn each_way_of_naming_another_file_counts() {
    let circles = |low: &str| {
        let files = Crate::load(|file| {
            Some(match file {
                "lib.rs" => "mod x; pub use x::High;".to_owned(),
                "x/mod.rs" => "mod high; mod low; pub use high::*; struct Parent;".to_owned(),
                "x/high.rs" => "use super::low::Low; pub struct High;".to_owned(),
                "x/low.rs" => format!("pub(super) struct Low; {low}"),
                _ => return None,
            })
        });
        files.circles(&["crate".to_owned()])
    };
    assert!(circles("#[cfg(test)] mod tests { use crate::High; }").is_empty());
    assert_eq!(circles("use super::Parent;"), ["crate::x: high -> low -> mod.rs -> high"]);
    for low in [
        "use super::high::High;",
        "use super::{high as other};",
        "use crate::High;",
        "fn f() { super::high::High::new(); }",
        "fn f() { assert!(crate::x::High::is_fine()); }",
        "mod inline { use super::super::high::*; }",
    ] {
        assert_eq!(circles(low), ["crate::x: high -> low -> high"], "{low}");
    }
}

//! A slip that only flags allow: in `--communities 1:1 2:2`, the shell makes `2:2` a destination.

use std::net::Ipv6Addr;

use bgp_wire::Label;

use super::spec::RouteSpec;

impl RouteSpec {
    /// Refuses a destination that was meant as a further value of a flag.
    pub(crate) fn refuse_stray_values(&self) -> Result<(), String> {
        if self.prefix.len() < 2 || self.is_split() {
            return Ok(());
        }
        let lists = [
            ("next-hop", self.next_hop.as_slice(), " "),
            ("label", self.label.as_slice(), "/"),
            ("as-path", self.as_path.as_slice(), " "),
            ("communities", &self.communities[..], " "),
            ("large-communities", &self.large_communities[..], " "),
            ("route-targets", &self.route_targets[..], " "),
            ("extended-communities", &self.extended_communities[..], " "),
        ];
        for (key, values, separator) in lists {
            let Some(value) = values.last() else { continue };
            if let Some(word) = self.prefix.iter().find(|word| self.is_value_of(key, word)) {
                let joined = [value.as_str(), word].join(separator);
                return Err(format!(
                    "{word:?} stands where a prefix belongs; give --{key} its values as one \
                     argument, as in --{key} {joined:?}"
                ));
            }
        }
        Ok(())
    }

    fn is_value_of(&self, key: &str, word: &str) -> bool {
        let is_destination =
            || Self { prefix: vec![word.to_owned()], ..self.clone() }.withdrawals().is_ok();
        match key {
            // It reads as a host route too, which nobody announces without writing its length.
            "next-hop" => word.parse().is_ok_and(|it: Ipv6Addr| it.is_unicast_link_local()),
            "label" => word.parse::<Label>().is_ok(),
            _ => {
                let mut alone = Self::default();
                alone.set_items(key, vec![word.to_owned()]).is_ok()
                    && alone.attributes().is_ok()
                    && !is_destination()
            }
        }
    }
}

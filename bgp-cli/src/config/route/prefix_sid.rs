//! The keys of a route that make its Prefix-SID attribute.

use bgp_rib::Routes;
use bgp_wire::{Family, Safi, Srv6Service, Srv6Sid};

use super::convert::{number, parsed, unused};
use super::spec::{RouteError, RouteSpec};

impl RouteSpec {
    /// What the attribute may hold depends on the family, so each family's routes get their own.
    pub(super) fn add_prefix_sid(&self, routes: &mut Routes) -> Result<(), RouteError> {
        // A VRF's routes carry the attribute only in the VPN family.
        let family = match routes.family {
            Family { afi, safi: Safi::UNICAST } if routes.vrf.is_some() => {
                Family::new(afi, Safi::VPN)
            }
            family => family,
        };
        if let Some(index) = number("label-index", &self.label_index)? {
            if family.safi != Safi::LABELED {
                return Err(unused("label-index", family));
            }
            routes.attributes.set_label_index(Some(index));
        }
        // RFC 9252 §5 and §6.
        let is_evpn = family == Family::L2VPN_EVPN;
        let is_ip = [Safi::UNICAST, Safi::VPN].contains(&family.safi);
        for (key, service, text, applies) in [
            ("srv6-l3-service", Srv6Service::L3, &self.srv6_l3_service, is_ip || is_evpn),
            ("srv6-l2-service", Srv6Service::L2, &self.srv6_l2_service, is_evpn),
        ] {
            let Some(sid) = parsed::<Srv6Sid>(key, text)? else { continue };
            if !applies {
                return Err(unused(key, family));
            }
            if let Some(flaw) = sid.flaw_to_send(family) {
                let cause = format!("\"{sid}\" is not valid in {family}: {flaw}; correct it");
                return Err(RouteError::new(key, cause));
            }
            routes.attributes.set_srv6_sid(service, Some(sid));
        }
        Ok(())
    }
}

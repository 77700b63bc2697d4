//! EVPN with GoBGP and VPLS with ExaBGP. Each route is written twice, in our words and in theirs,
//! and each side must show what the other announced in its own.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::Scenario;
use super::neighbor::{Neighbor, OUR_ASN, ours, peer};
use crate::daemon::{ExaBgp, GoBgp, Ours};
use crate::lab::{Lab, output, wait};

pub(super) const SCENARIOS: &[Scenario] = &[("gobgp-evpn", evpn), ("exabgp-vpls", vpls)];

const TARGET: &str = "65000:100";

/// A route of each type: our text, GoBGP's arguments, and how GoBGP lists it.
const EVPN_ROUTES: [(&str, &str, &str); 5] = [
    (
        "ethernet-ad rd 65000:7 esi 00:11:22:33:44:55:66:77:88:99 tag 5 label 1600",
        "a-d esi ARBITRARY 11:22:33:44:55:66:77:88:99 etag 5 label 1600 rd 65000:7",
        "[type:A-D][rd:65000:7][esi:ESI_ARBITRARY | 11:22:33:44:55:66:77:88:99][etag:5] [1600]",
    ),
    (
        "mac-ip rd 65000:7 tag 5 mac 02:00:00:00:00:01 ip 198.51.100.7 label 1616",
        "macadv 02:00:00:00:00:01 198.51.100.7 etag 5 label 1616 rd 65000:7",
        "[type:macadv][rd:65000:7][etag:5][mac:02:00:00:00:00:01][ip:198.51.100.7] [1616]",
    ),
    (
        "multicast rd 65000:7 tag 5 ip 198.51.100.8",
        "multicast 198.51.100.8 etag 5 rd 65000:7",
        "[type:multicast][rd:65000:7][etag:5][ip:198.51.100.8]",
    ),
    (
        "ethernet-segment rd 65000:7 esi 00:11:22:33:44:55:66:77:88:99 ip 198.51.100.9",
        "esi 198.51.100.9 esi ARBITRARY 11:22:33:44:55:66:77:88:99 rd 65000:7",
        "[type:esi][rd:65000:7][esi:ESI_ARBITRARY | 11:22:33:44:55:66:77:88:99][ip:198.51.100.9]",
    ),
    (
        "ip-prefix rd 65000:7 tag 5 prefix 203.0.113.0/24 gateway 198.51.100.1 label 1632",
        "prefix 203.0.113.0/24 gw 198.51.100.1 etag 5 label 1632 rd 65000:7",
        "[type:Prefix][rd:65000:7][etag:5][prefix:203.0.113.0/24] [1632]",
    ),
];

/// Each route goes from us to a GoBGP, and from another GoBGP through us to the first.
fn evpn(lab: &Lab) -> Result<()> {
    let start = |host| {
        let config = GoBgp::global(OUR_ASN, &format!("192.0.2.{host}"))
            + &GoBgp::neighbor("192.0.2.1", OUR_ASN, &["l2vpn-evpn"], None);
        GoBgp::start(&lab.host(host)?, &config)
    };
    let (near, far) = (start(2)?, start(3)?);
    let ours = ours(lab, &(client(2, "l2vpn-evpn") + &client(3, "l2vpn-evpn")))?;
    let far_lists = |wanted: &[&str]| {
        wait(&format!("GoBGP to list {wanted:?}"), || {
            let table = far.ask("global rib -a evpn")?;
            let rows: Vec<_> = table.lines().filter(|line| line.contains("[type:")).collect();
            let shows = |row: &str, text: &str| {
                row.split_whitespace().collect::<Vec<_>>().join(" ").contains(text)
                    && row.contains(TARGET)
            };
            let right = rows.len() == wanted.len()
                && rows.iter().zip(wanted).all(|(row, text)| shows(row, text));
            ensure!(right, "it lists\n{table}");
            Ok(())
        })
    };
    for (text, arguments, listing) in EVPN_ROUTES {
        announce(&ours, "l2vpn-evpn", text)?;
        far_lists(&[listing])?;
        withdraw(&ours, "l2vpn-evpn", text)?;
        far_lists(&[])?;

        near.ask(&format!("global rib -a evpn add {arguments} rt {TARGET}"))?;
        we_list(&ours, "l2vpn-evpn", &[text])?;
        far_lists(&[listing])?;
        near.ask(&format!("global rib -a evpn del {arguments}"))?;
        we_list(&ours, "l2vpn-evpn", &[])?;
        far_lists(&[])?;
    }
    let flood = ["announce", "multicast rd 65000:7 ip 198.51.100.8", "--route-targets", TARGET];
    output(ours.command()?.args(flood).args(["--pmsi-tunnel", "198.51.100.8 vni 10010"]))?;
    far_lists(&["ingress-repl, label: 10010, tunnel-id: 198.51.100.8"])
}

fn vpls(lab: &Lab) -> Result<()> {
    const TEXT: &str = "vpls rd 65000:7 ve 5 offset 1 size 8 label 10702";
    const COMMAND: &str =
        "vpls rd 65000:7 endpoint 5 offset 1 size 8 base 10702 next-hop 192.0.2.2";
    let ours = ours(lab, &(client(2, "l2vpn-vpls") + &client(3, "l2vpn-vpls")))?;
    let start = |host| {
        let block =
            Neighbor::new(host, OUR_ASN, &[]).exabgp_block("ipv4", "family { l2vpn vpls; }");
        ExaBgp::start(&lab.host(host)?, &block)
    };
    let (near, far) = (start(2)?, start(3)?);
    let nlri = json!({"rd": "65000:7", "endpoint": 5, "base": 10702, "offset": 1, "size": 8});
    let far_holds = |next_hops: &[&str]| {
        wait(&format!("ExaBGP to hold {nlri} from {next_hops:?}"), || {
            let table = far.table("l2vpn vpls", &["rd", "endpoint", "offset"])?;
            let intact = |(held, _, attributes): &(Value, String, Value)| {
                *held == nlri && attributes["extended-community"].to_string().contains(TARGET)
            };
            let from = table.iter().map(|(_, next_hop, _)| next_hop);
            ensure!(from.eq(next_hops) && table.iter().all(intact), "it holds {table:?}");
            Ok(())
        })
    };
    announce(&ours, "l2vpn-vpls", TEXT)?;
    far_holds(&["192.0.2.1"])?;
    withdraw(&ours, "l2vpn-vpls", TEXT)?;
    far_holds(&[])?;

    near.tell(&format!("announce {COMMAND} extended-community [ target:{TARGET} ]"))?;
    we_list(&ours, "l2vpn-vpls", &[TEXT])?;
    far_holds(&["192.0.2.2"])?;
    near.tell(&format!("withdraw {COMMAND}"))?;
    we_list(&ours, "l2vpn-vpls", &[])?;
    far_holds(&[])
}

fn client(host: u8, family: &str) -> String {
    let ends = format!("address = '192.0.2.{host}'\nasn = {OUR_ASN}");
    peer(&format!("{ends}\nfamilies = ['{family}']\nroute-reflector-client = true"))
}

fn announce(ours: &Ours, family: &str, text: &str) -> Result<String> {
    output(ours.command()?.args(["announce", text, "--family", family, "--route-targets", TARGET]))
}

fn withdraw(ours: &Ours, family: &str, text: &str) -> Result<String> {
    output(ours.command()?.args(["withdraw", text, "--family", family]))
}

/// Waits until our table holds exactly these routes, each with the route target.
fn we_list(ours: &Ours, family: &str, wanted: &[&str]) -> Result<()> {
    wait(&format!("bgp to list {wanted:?}"), || {
        let routes = ours.json(&format!("show routes --family {family}"))?;
        let texts = routes.iter().map(|route| route.get("nlri").unwrap_or(&route["prefix"]));
        let targeted = routes.iter().all(|route| route["route_targets"] == json!([TARGET]));
        ensure!(texts.eq(wanted) && targeted, "it lists {routes:?}");
        Ok(())
    })
}

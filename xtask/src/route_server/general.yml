# ARouteServer's settings for the exchange of examples/route-server. Nothing here makes it download.
cfg:
  rs_as: 64500
  router_id: "192.0.2.1"
  path_hiding: True
  passive: True
  filtering:
    next_hop: { policy: "strict" }
    ipv4_pref_len: { min: 8, max: 24 }
    ipv6_pref_len: { min: 12, max: 48 }
    max_as_path_len: 32
    reject_invalid_as_in_as_path: True
    transit_free:
      action: "reject"
      asns: 174, 701, 1299, 2914, 3257, 3320, 3356, 5511, 6453, 6461, 6762, 6830, 7018, 12956
    never_via_route_servers: { peering_db: False }
    irrdb:
      enforce_origin_in_as_set: True
      enforce_prefix_in_as_set: True
      allow_longer_prefixes: True
      tag_as_set: False
      peering_db: False
      use_rpki_roas_as_route_objects: { enabled: False }
      use_arin_bulk_whois_data: { enabled: False }
      use_registrobr_bulk_whois_data: { enabled: False }
    rpki_bgp_origin_validation: { enabled: False }
    rpki_aspa_verification: { enabled: False }
    max_prefix:
      peering_db: { enabled: False }
  blackhole_filtering:
    policy_ipv4: "rewrite-next-hop"
    policy_ipv6: "rewrite-next-hop"
    rewrite_next_hop_ipv4: "192.0.2.66"
    rewrite_next_hop_ipv6: "2001:db8::66"
    add_noexport: True
    client_community: { peering_db: False }
  graceful_shutdown: { enabled: True, local_pref: 0 }
  rfc1997_wellknown_communities: { policy: "pass" }
  communities:
    blackholing: { lrg: "rs_as:666:0" }
    do_not_announce_to_any: { std: "0:rs_as", lrg: "rs_as:0:0" }
    do_not_announce_to_peer: { std: "0:peer_as", lrg: "rs_as:0:peer_as" }
    announce_to_peer: { std: "rs_as:peer_as", lrg: "rs_as:1:peer_as" }
    prepend_once_to_any: { std: "65501:rs_as", lrg: "rs_as:101:0" }
    prepend_twice_to_any: { std: "65502:rs_as", lrg: "rs_as:102:0" }
    prepend_thrice_to_any: { std: "65503:rs_as", lrg: "rs_as:103:0" }
    prepend_once_to_peer: { std: "65501:peer_as", lrg: "rs_as:101:peer_as" }
    prepend_twice_to_peer: { std: "65502:peer_as", lrg: "rs_as:102:peer_as" }
    prepend_thrice_to_peer: { std: "65503:peer_as", lrg: "rs_as:103:peer_as" }
    add_noexport_to_any: { std: "65281:rs_as", lrg: "rs_as:901:0" }
    add_noadvertise_to_any: { std: "65282:rs_as", lrg: "rs_as:902:0" }
    add_noexport_to_peer: { std: "65281:peer_as", lrg: "rs_as:901:peer_as" }
    add_noadvertise_to_peer: { std: "65282:peer_as", lrg: "rs_as:902:peer_as" }

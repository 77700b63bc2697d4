#!/bin/sh
# Stands in for bgpq4: it answers from the files in irr/, and asks no registry. The last argument is the
# set. ARouteServer also asks about each member's own AS, which has no routes of its own here.
list=origins
for argument; do
  case $argument in
  -4) list=ipv4 ;;
  -6) list=ipv6 ;;
  esac
done
cat "$(dirname "$0")/irr/$argument.$list.json" 2>/dev/null || echo '{"prefix_list": []}'

#!/usr/bin/env bash
# usage: render.sh NAME.SECTION.md VERSION
# Prints a man page. SOURCE_DATE_EPOCH sets its date, and LOWDOWN names that program.
set -euo pipefail

source=$1 version=$2
page=$(basename "$source" .md)
title=${page%.*}
date=$(date -u -d "@${SOURCE_DATE_EPOCH:-$EPOCHSECONDS}" +%F)

# What is done to lowdown's output: code is bold, since a terminal has no other font for it; keys
# and options are never hyphenated; and dashes and quotes stay ASCII, so that they can be pasted.
# Last, tagged lists get .TP, since lowdown's own way leaves stray empty lines.
(cd "$(dirname "$source")" && LC_ALL=C awk -f prepare.awk "$page.md") |
    "${LOWDOWN:-lowdown}" -s -t man --out-no-smarty --parse-no-autolink --parse-no-super \
        -M "title=${title^^}" -M "section=${page##*.}" -M "date=$date" \
        -M "source=sipauthd $version" |
    sed -E -e 's/\\f(C|\(CR|\[CR\])/\\fB/g' \
        -e '/^\.TH /a .nr HY 0\n.nh\n.ad l' \
        -e '/^\./!{ s/\\?-/\\-/g; s/'\''/\\(aq/g; }' |
    sed -zE 's/\.LP\n([^\n]*)\n(\.(if|sp) [^\n]*\n)+\.IP "" [0-9]+n\n/.TP\n\1\n/g'

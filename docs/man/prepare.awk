# Makes Markdown fit for a man page of 80 columns. A line `@include FILE` stands for a page of the
# manual, whose headings move up a level. Tables become tagged lists, and links become text.

BEGIN {
    EXAMPLE_WIDTH = 71
    MAN_PAGE["reference/commands.md"] = "**sipauthctl**(8)"
    MAN_PAGE["reference/configuration.md"] = "**sipauthd.conf**(5)"
}

# The included pages are in reference/, and a man page names other pages by their path in docs/.
function from_docs(page) {
    return sub(/^\.\.\//, "", page) ? page : "reference/" page
}

function without_links(text,    done, link, label, page) {
    while (match(text, /\[[^][]+\]\([^() ]+\)/)) {
        done = done substr(text, 1, RSTART - 1)
        link = substr(text, RSTART + 1, RLENGTH - 2)
        text = substr(text, RSTART + RLENGTH)
        label = substr(link, 1, index(link, "](") - 1)
        page = substr(link, length(label) + 3)
        sub(/#.*/, "", page)
        if (page != "") {
            page = from_docs(page)
            label = label " (" (page in MAN_PAGE ? MAN_PAGE[page] : "*" page "*") ")"
        }
        done = done label
    }
    return done text
}

function split_row(row, cells,    count, i) {
    gsub(/\\\|/, SUBSEP, row)
    gsub(/^\| *| *\| *$/, "", row)
    count = split(row, cells, / *\| */)
    for (i = 1; i <= count; i++)
        gsub(SUBSEP, "|", cells[i])
    return count
}

# The first cell is the tag and the last its text. Those between follow, named by their column.
function print_row(row,    cells, i, text, details) {
    split_row(row, cells)
    text = cells[columns]
    for (i = 2; i < columns; i++) {
        if (cells[i] == "required")
            details = details " Required."
        else if (cells[i] != "")
            details = details " " column[i] ": " cells[i] "."
    }
    printf "%s\n: %s%s", cells[1], text, (text ~ /\.$/ ? "" : ".")
    printf "%s\n\n", (details == "" ? "" : "  \n" substr(details, 2))
}

# A long line gives its comment a line of its own, and is then folded at spaces.
function print_example(line,    indent, continued, cut) {
    match(line, /^ */)
    indent = substr(line, 1, RLENGTH)
    if (length(line) > EXAMPLE_WIDTH && match(line, /[^ ]  +# /)) {
        print indent substr(line, RSTART + RLENGTH - 2)
        line = substr(line, 1, RSTART)
    }
    continued = line ~ /^(sudo|sipauth)/ ? " \\" : ""
    indent = indent "    "
    while (length(line) > EXAMPLE_WIDTH && match(substr(line, 1, EXAMPLE_WIDTH - 1), /.*[^<>] /) &&
           (cut = RLENGTH) > length(indent)) {
        print substr(line, 1, cut - 1) continued
        line = indent substr(line, cut + 1)
    }
    print line
}

function convert(line) {
    if (line ~ /^```/) {
        in_example = !in_example
        print line
    } else if (in_example) {
        print_example(line)
    } else if (line !~ /^\|/) {
        columns = 0
        print without_links(line)
    } else if (columns == 0) {
        columns = split_row(line, column)
    } else if (line !~ /^[-|: ]+$/) {
        print_row(without_links(line))
    }
}

# An example right under the title belongs to the SYNOPSIS; the first prose starts the DESCRIPTION.
function include_page(file,    line, status, is_described) {
    while ((status = (getline line < file)) > 0) {
        if (!in_example && line ~ /^# /)
            continue
        if (!in_example && !is_described && line !~ /^(```|$)/) {
            print "# DESCRIPTION\n"
            is_described = 1
        }
        if (!in_example && sub(/^##/, "#", line)) {
            # A heading that names a key keeps its case.
            if (gsub(/`/, "", line) == 0 && line ~ /^# /)
                line = toupper(line)
        }
        convert(line)
    }
    if (status < 0) {
        print "prepare.awk: cannot read " file > "/dev/stderr"
        exit 1
    }
}

$1 == "@include" { include_page($2); next }
{ convert($0) }

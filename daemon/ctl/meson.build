ctl_sources = files(
  'account_edit.c',
  'account_name.c',
  'account_secret.c',
  'arguments.c',
  'bindings.c',
  'commands.c',
  'help.c',
  'import/csv.c',
  'import/csv_rows.c',
  'import/import.c',
  'import/seen_names.c',
  'import/text_file.c',
  'json.c',
  'main.c',
  'output.c',
  'secret.c',
  'user_change.c',
  'user_show.c',
)
ctl_deps = [
  cc.find_library('csv', has_headers: ['csv.h']),
  dependency('jansson', version: '>= 2.11'),
]

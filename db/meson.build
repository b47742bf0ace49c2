# In order: a file's number is the schema version that it leads to. Never edit a released one.
migrations = {
  'accounts': [
    '001-accounts.sql',
    '002-schemes-and-sims.sql',
    '003-origins.sql',
    '004-pins.sql',
    '005-limits.sql',
  ],
  'bindings': ['001-journal.sql'],
  'calls': ['001-calls.sql'],
  'sequences': ['001-sequences.sql'],
}

# Each list of files becomes a list of C strings.
texts = {}
foreach database, names : migrations
  paths = []
  foreach name : names
    paths += database / name
  endforeach
  texts += {database: paths}
endforeach
texts += {
  'scripts': [
    'redis/hello.lua',
    'redis/consume_nonce.lua',
    'redis/compare_and_set.lua',
    'redis/scan_dialogs.lua',
    'redis/add_call_record.lua',
    'redis/trim_call_records.lua',
  ],
}

literals = configuration_data()
foreach list, paths : texts
  joined = ''
  foreach path : paths
    text = import('fs').read(path)
    joined += '"@0@",'.format(text.replace('\\', '\\\\').replace('"', '\\"').replace('\n', '\\n'))
  endforeach
  literals.set(list, joined)
endforeach

migrations_source = configure_file(
  input: 'migrations.c.in',
  output: 'migrations.c',
  configuration: literals,
)

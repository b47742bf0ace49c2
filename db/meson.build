# In order: a file's number is the schema version that it leads to. Never edit a released one.
migrations = {
  'accounts': ['001-accounts.sql', '002-schemes-and-sims.sql', '003-origins.sql', '004-pins.sql'],
  'bindings': ['001-journal.sql'],
  'sequences': ['001-sequences.sql'],
}

migration_literals = configuration_data()
foreach database, names : migrations
  literals = ''
  foreach name : names
    sql = import('fs').read(database / name)
    literals += '"@0@",'.format(sql.replace('\\', '\\\\').replace('"', '\\"').replace('\n', '\\n'))
  endforeach
  migration_literals.set(database, literals)
endforeach

migrations_source = configure_file(
  input: 'migrations.c.in',
  output: 'migrations.c',
  configuration: migration_literals,
)

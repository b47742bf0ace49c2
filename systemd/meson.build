# Relative to the prefix, and not from systemd.pc, whose directories lie outside any other prefix.
# systemd searches these under both /usr and /usr/local.
unit_dir = 'lib/systemd/system'

configure_file(
  input: 'sipauthd.service.in',
  output: 'sipauthd.service',
  configuration: {
    'bindir': get_option('prefix') / get_option('bindir'),
    'sbindir': get_option('prefix') / get_option('sbindir'),
  },
  install_dir: unit_dir,
)
install_data('sipauthd.socket', install_dir: unit_dir)
install_data('sipauthd.sysusers', rename: 'sipauthd.conf', install_dir: 'lib/sysusers.d')
install_data('sipauthd.tmpfiles', rename: 'sipauthd.conf', install_dir: 'lib/tmpfiles.d')

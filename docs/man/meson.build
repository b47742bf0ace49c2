lowdown = find_program('lowdown', required: false)

# Each man page, and the pages of the manual that it includes.
man_pages = {
  'sipauthd.8': [],
  'sipauthctl.8': ['../reference/commands.md'],
  'sipauthd.conf.5': ['../reference/configuration.md'],
}

if lowdown.found()
  render = find_program('render.sh')
  foreach page, included : man_pages
    custom_target(
      page,
      input: page + '.md',
      output: page,
      depend_files: files('prepare.awk', included),
      command: [render, '@INPUT@', meson.project_version()],
      env: {'LOWDOWN': lowdown.full_path()},
      capture: true,
      install: true,
      install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
      install_tag: 'man',
    )
  endforeach
else
  message('The man pages are left out, since they need lowdown.')
endif

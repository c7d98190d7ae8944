include(GNUInstallDirs)
set(CANROUTE_UNIT_DIR lib/systemd/system CACHE STRING "Where the systemd unit goes")
set(share ${CMAKE_INSTALL_DATADIR}/canroute)

install(TARGETS canroute)
install(FILES packaging/canroute.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES packaging/canroute.yaml.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES packaging/completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME canroute)
install(FILES packaging/canroute.schema.json packaging/canroute.lua packaging/grafana/canroute.json
              packaging/prometheus/alerts.yml DESTINATION ${share})
install(DIRECTORY config/examples packaging/demo DESTINATION ${share})
install(DIRECTORY docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR})
configure_file(packaging/canroute.service.in canroute.service @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/canroute.service DESTINATION ${CANROUTE_UNIT_DIR})
install(FILES packaging/canroute.sysusers DESTINATION lib/sysusers.d RENAME canroute.conf)

# Installing again must not overwrite what the user has made of it.
install(CODE "
  if(NOT EXISTS \"\$ENV{DESTDIR}${CMAKE_INSTALL_FULL_SYSCONFDIR}/canroute/canroute.yaml\")
    file(INSTALL \"${PROJECT_SOURCE_DIR}/packaging/canroute.yaml\" DESTINATION \"${CMAKE_INSTALL_FULL_SYSCONFDIR}/canroute\")
  endif()")

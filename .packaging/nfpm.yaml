name: sealpost
version: ${VERSION}
arch: ${ARCH}
section: net
maintainer: Sealpost maintainers
description: Self-hosted outbound webhook service
depends: [ca-certificates, passwd]
contents:
  - src: ${BINARY}
    dst: /usr/bin/sealpost
    expand: true
  - src: .packaging/sealpost.service
    dst: /lib/systemd/system/sealpost.service
    file_info: {mode: 0644}
  - src: .packaging/sealpost.env
    dst: /etc/sealpost/sealpost.env
    type: config|noreplace
    file_info: {mode: 0600}
  - src: docs
    dst: /usr/share/doc/sealpost
    type: tree
  - src: ${NOTICES}
    dst: /usr/share/doc/sealpost/THIRD_PARTY_NOTICES.txt
    expand: true
    file_info: {mode: 0644}
scripts:
  postinstall: .packaging/postinstall
  preremove: .packaging/preremove

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && CGO_ENABLED=0 .packaging/notices >/THIRD_PARTY_NOTICES.txt && install -d -m 700 /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/sealpost /sealpost
COPY --from=build /THIRD_PARTY_NOTICES.txt /
COPY --from=build --chown=65532:65532 /empty /data
USER 65532:65532
ENV SEALPOST_DATA=/data SEALPOST_LISTEN=:8080
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["/sealpost"]
CMD ["serve"]

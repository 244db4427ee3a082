# Untested: this has not been built with a Docker engine.
#
#   docker build -t xrnotifyd .
#   docker run --stop-timeout 40 -p 127.0.0.1:8080:8080 -v xrnotify:/data -e XRNOTIFY_ADMIN_KEY xrnotifyd
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/xrnotifyd ./cmd/xrnotifyd && mkdir /out/data /out/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/ /
USER 65532:65532
WORKDIR /data
VOLUME /data
ENV XRNOTIFY_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["/xrnotifyd"]
CMD ["serve"]

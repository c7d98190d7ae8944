# docker build -f docker/Dockerfile -t canroute .
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
WORKDIR /source
COPY scripts/install-packages scripts/
RUN scripts/install-packages build
COPY . .
RUN scripts/build && strip build/canroute \
 && install -D build/canroute /image/usr/bin/canroute \
 && scripts/gather-libraries build/canroute / /image \
 && install -D -m 644 docker/canroute.yaml /image/etc/canroute/canroute.yaml \
 && install -D -m 644 -t /image/usr/share/canroute/demo packaging/demo/* \
 && echo 'monitor: {listen: "0.0.0.0:11898", frames: true}' >>/image/usr/share/canroute/demo/demo.yaml

# Makes the interfaces and the traffic for compose.yaml.
FROM ${BASE} AS buses
RUN apt-get update && apt-get install -y --no-install-recommends can-utils iproute2 && rm -rf /var/lib/apt/lists/*
COPY docker/buses /usr/local/bin/
CMD ["buses"]

# The program and its libraries, and nothing else.
FROM scratch
COPY --from=build /image /
USER 65534:65534
EXPOSE 11898
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["/usr/bin/canroute", "status"]
ENTRYPOINT ["/usr/bin/canroute"]
CMD ["run", "/etc/canroute/canroute.yaml"]

# One image for a container and for the Home Assistant app, on amd64 or aarch64.
FROM debian:bookworm-slim AS python
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update && apt-get install -y --no-install-recommends binutils python3-venv
COPY pyproject.toml README.md /source/
COPY config/victron.toml /source/config/
COPY controller /source/controller
# Every dependency has a wheel for both processors. Of Plotly only the JavaScript is used, and of
# SciPy only the linear programs.
RUN python3 -m venv /opt/bess \
    && /opt/bess/bin/pip install --no-cache-dir --no-compile --only-binary :all: /source \
    && /opt/bess/bin/pip uninstall --yes narwhals pip setuptools \
    && cd /opt/bess/lib/python3*/site-packages \
    && find . -type d -name tests -prune -exec rm -r {} + \
    && find plotly -mindepth 1 -type f ! -name plotly.min.js ! -path plotly/__init__.py -delete \
    && (cd scipy && rm -rf cluster datasets integrate io ndimage odr signal stats) \
    && find . -name '*.pyi' -delete \
    && strip --strip-unneeded llvmlite/binding/*.so \
    && /opt/bess/bin/python -m compileall -q . \
    && /opt/bess/bin/python -c 'import numba, pandas, scipy.optimize as it; it.linprog([1])'

FROM python
RUN useradd --system --uid 9840 --user-group --home-dir /data bess \
    && install -d -o bess -g bess /data
COPY --from=build /opt/bess /opt/bess
COPY deploy/start.sh /opt/bess/start.sh
ENV PATH=/opt/bess/bin:$PATH NUMBA_CACHE_DIR=/data/cache
# Home Assistant's Supervisor gives this argument, and folders that only root can hand over.
ARG BUILD_VERSION
ARG STARTS_AS=${BUILD_VERSION:+root}
USER ${STARTS_AS:-bess}
WORKDIR /data
VOLUME /data
EXPOSE 9840
CMD ["/bin/sh", "/opt/bess/start.sh"]

# Any glibc image with Python 3.11+, bash and flock will do. musl resolves at most 48 replicas.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/starfdr
ENV PATH=/opt/starfdr/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
# The dependencies get a layer of their own, so that a change to the source rebuilds in seconds.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > needed.txt \
    && pip install -c constraints.txt -r needed.txt \
    && find /opt/starfdr -type d -name tests -prune -exec rm -rf {} +
COPY . .
RUN pip install --no-deps .

FROM ${BASE_IMAGE}
COPY --from=build /opt/starfdr /opt/starfdr
RUN useradd --uid 10001 --create-home --home-dir /data starfdr && chmod 1777 /data
ENV PATH=/opt/starfdr/bin:$PATH STARFDR_STATE=/data PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
ENTRYPOINT ["starfdr"]
CMD ["--help"]

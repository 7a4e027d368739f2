# Any glibc image with Python 3.11+, bash and flock will do. musl resolves at most 48 replicas.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE}
ENV PATH=/opt/starfdr/bin:$PATH STARFDR_STATE=/data PYTHONUNBUFFERED=1
ENTRYPOINT ["starfdr"]
CMD ["--help"]
# The dependencies get a layer of their own, so that a change to the source rebuilds in seconds.
COPY pyproject.toml constraints.txt /src/
RUN useradd --uid 10001 --create-home --home-dir /data starfdr && chmod 1777 /data \
    && python3 -m venv /opt/starfdr && cd /src \
    && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > needed.txt \
    && pip install --no-cache-dir --disable-pip-version-check -c constraints.txt -r needed.txt \
    && find /opt/starfdr -type d -name tests -prune -exec rm -rf {} +
COPY . /src
RUN pip install --no-cache-dir --disable-pip-version-check --no-deps /src
USER 10001
WORKDIR /data

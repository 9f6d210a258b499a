# One image for every service. From the repository's root:  docker build -f deploy/Dockerfile -t coopnav .
# The base needs glibc, and python3 (3.11 or later) with its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
# For a package mirror. They do not reach the final image.
ARG PIP_INDEX_URL
ARG PIP_CERT
ENV PATH=/opt/coopnav/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source

COPY pyproject.toml requirements.lock ./
RUN python3 -m venv /opt/coopnav \
    && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > needs.txt \
    && pip install --quiet -c requirements.lock -r needs.txt

COPY . .
RUN pip install --quiet --no-deps . \
    && packages=$(python -c "import sysconfig; print(sysconfig.get_path('purelib'))") \
    && cp deploy/portable_kernels.py "$packages" \
    && echo "import portable_kernels" > "$packages/portable_kernels.pth" \
    && NUMBA_CACHE_DIR=/var/cache/coopnav python deploy/compile_kernels.py

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/opt/coopnav coopnav \
    && install -d -o coopnav -g coopnav /var/opt/coopnav /var/cache/coopnav
COPY --from=build /opt/coopnav /opt/coopnav
# numba reads a cache only if it could also write to it.
COPY --from=build --chown=10001:10001 /var/cache/coopnav /var/cache/coopnav
ENV PATH=/opt/coopnav/bin:$PATH NUMBA_CACHE_DIR=/var/cache/coopnav COOPNAV_DATA_DIR=/var/opt/coopnav
USER 10001:10001
WORKDIR /var/opt/coopnav
EXPOSE 8000 50051 50052 50053
CMD ["coopnav", "--help"]

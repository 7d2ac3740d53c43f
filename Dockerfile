FROM dolfinx/dolfinx:v0.11.0

# The image has DOLFINx, PETSc, MPI and gmsh, so the extra `fenicsx` is left out.
COPY . /opt/cablefx
# hadolint ignore=DL3013
RUN python3 -m pip install --no-cache-dir /opt/cablefx \
    && install -m 755 /opt/cablefx/scripts/docker-entrypoint.sh /usr/local/bin/cablefx-entrypoint \
    && mkdir -m 1777 /data

# Any user id may run the image, with no home of its own.
ENV HOME=/tmp XDG_CACHE_HOME=/tmp/.cache MPLCONFIGDIR=/tmp/.matplotlib
WORKDIR /data
ENTRYPOINT ["cablefx-entrypoint"]
CMD ["run"]

ARG BASE_IMAGE=node:24-bookworm-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE_IMAGE}
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY package.json README.md LICENSE /app/
COPY bin /app/bin
COPY server/web/page /app/server/web/page
COPY docker/entrypoint.sh /app/docker/
COPY docker/wait-until-ready /app/bin/
RUN install -d -o node -g node -m 700 /data
ENV PATH=/app/bin:$PATH TAPEWIRE_DATA=/data TAPEWIRE_SERVE_URLS_FILE=/dev/shm/tapewire-urls
USER node
VOLUME /data
EXPOSE 7420 7421 7422 7443 7480
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["node", "/app/dist/docker/health.js"]
ENTRYPOINT ["/app/docker/entrypoint.sh"]
CMD ["serve"]

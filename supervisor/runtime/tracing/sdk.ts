import { context, propagation, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  type SpanExporter,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import { codeOf, messageOf } from '../../common/errors.ts';
import type { AppInfo, TracingSettings } from '../../manifest/types.ts';
import type { Interceptor } from '../../rpc/service.ts';
import { shared } from '../../rpc/shared.ts';
import type { Log } from '../context-types.ts';
import { Contexts } from './contexts.ts';
import { spanning } from './spans.ts';
import { propagator } from './w3c.ts';

/** Shorter than the SDK's five seconds, because a crash loses the spans that wait. */
const EXPORT_DELAY = 1000;

function tracesUrl(endpoint: string): string {
  const url = new URL(endpoint);
  if (url.pathname === '/') url.pathname = '/v1/traces';
  return url.href;
}

/** The SDK keeps quiet about a failed export. This warns once for each run of failures. */
function exporterFor({ endpoint, headers }: TracingSettings, log: Log): SpanExporter {
  const exporter = new OTLPTraceExporter({ url: endpoint && tracesUrl(endpoint), headers });
  let failing = false;
  return {
    export: (spans, done) =>
      // The call whose span began the batch has nothing to do with its export.
      shared.calls.run(undefined, () =>
        exporter.export(spans, (result) => {
          const { error } = result;
          if (error && !failing) log.warn(`spans cannot be exported: ${messageOf(error) || codeOf(error)}`);
          failing = error !== undefined;
          done(result);
        }),
      ),
    shutdown: () => exporter.shutdown(),
  };
}

export function setUp(
  settings: TracingSettings,
  app: AppInfo,
  module: string,
  log: Log,
): { interceptor: Interceptor; close(): Promise<void> } {
  const own = resourceFromAttributes({
    'service.name': app.name,
    'service.version': app.version,
    'deployment.environment.name': app.env,
    'svc.module': module,
  });
  const batching = process.env.OTEL_BSP_SCHEDULE_DELAY ? {} : { scheduledDelayMillis: EXPORT_DELAY };
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(own)
      .merge(detectResources({ detectors: [envDetector] })),
    sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(settings.sample) }),
    spanProcessors: [new BatchSpanProcessor(exporterFor(settings, log), batching)],
  });
  const contexts = new Contexts();
  // Each of these leaves in place what the module has registered itself.
  trace.setGlobalTracerProvider(provider);
  propagation.setGlobalPropagator(propagator);
  context.setGlobalContextManager(contexts);
  shared.trace = () => contexts.headers();
  return {
    interceptor: spanning(provider.getTracer('svc-supervisor'), contexts, module),
    close: () => provider.shutdown(),
  };
}

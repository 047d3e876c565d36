import { definitions } from '../generated/definitions.js';
import { VERSION } from '../version.js';
import { REQUEST_ID } from './request-log.js';
import { type Route, takesBasic, takesToken } from './route.js';

const COMPONENTS = '#/components/schemas/';
const HEADERS = { [REQUEST_ID]: { required: true, schema: { type: 'string' } } };
/** A port's text or bytes need not be JSON. */
const RAW = { 'text/plain': {}, 'application/octet-stream': {} };

/** The OpenAPI document of a route table, as JSON, with the definitions that its routes reach. */
export function openApiDocument(routes: readonly Route[]): string {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operation(route) };

  const schemas: Record<string, object | undefined> = {};
  const collect = (from: unknown): void => {
    for (const [, name = ''] of JSON.stringify(from).matchAll(/"#\/\$defs\/(\w+)"/g)) {
      if (name in schemas) continue;
      schemas[name] = definitions[name];
      collect(schemas[name]);
    }
  };
  collect(paths);

  const securitySchemes = {
    bearer: { type: 'http', scheme: 'bearer' },
    basic: { type: 'http', scheme: 'basic' },
  };
  const document = {
    openapi: '3.1.0',
    info: { title: 'mpai-ptf', version: VERSION },
    paths,
    components: { schemas, securitySchemes },
  };
  return JSON.stringify(document).replaceAll('#/$defs/', COMPONENTS);
}

function operation(route: Route): object {
  const { path, summary, access, selfEnrolment, query, body, bodyOptional, status, response, upgrade } =
    route;
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }));
  const { properties = {} }: { properties?: object } = (query && definitions[query]) || {};
  const inQuery = Object.entries(properties).map(([name, schema]) => ({ name, in: 'query', schema }));
  const schemes = [
    { bearer: [access] },
    ...(takesBasic(route) ? [{ basic: [access] }] : []),
    ...(selfEnrolment ? [{}] : []),
  ];
  return {
    summary,
    security: takesToken(route) ? schemes : [],
    parameters: [...inPath, ...inQuery],
    requestBody: body && { required: !bodyOptional, content: described(body) },
    responses: {
      ...(upgrade
        ? { 101: { description: summary } }
        : { [status ?? 200]: { description: summary, headers: HEADERS, content: described(response) } }),
      default: {
        description: 'A refusal',
        headers: HEADERS,
        content: content('application/problem+json', 'Problem'),
      },
    },
  };
}

function described(typeOrDefinition: string): object {
  if (typeOrDefinition.includes('/')) return { [typeOrDefinition]: {} };
  return { ...content('application/json', typeOrDefinition), ...(typeOrDefinition === 'PortValue' && RAW) };
}

function content(mediaType: string, definition: string): object {
  return { [mediaType]: { schema: { $ref: `#/$defs/${definition}` } } };
}

import { Readable } from 'node:stream';
import type { Authority } from '../authority/authority.js';
import { Content, DONE, exactJson, type Route } from './route.js';

/** Tokens, enrolment rules, policies and the audit log. */
export function adminRoutes({ tokens, enrolmentRules, policies, audit }: Authority): Route[] {
  return [
    {
      method: 'POST',
      path: '/v1/tokens',
      access: 'administrator',
      body: 'TokenRequest',
      status: 201,
      response: 'IssuedToken',
      summary: 'An API token with these scopes',
      handle: ({ json, caller }) => tokens.create(json(), caller),
    },
    {
      method: 'GET',
      path: '/v1/tokens',
      access: 'administrator',
      response: 'TokenList',
      summary: 'The API tokens, join tokens, sign-in links and console sessions that can still be used',
      handle: () => tokens.list(),
    },
    {
      method: 'DELETE',
      path: '/v1/tokens/{id}',
      access: 'administrator',
      response: 'Done',
      summary: 'Revoke a token of any kind',
      handle: ({ param, caller }) => tokens.revoke(param('id'), caller).then(DONE),
    },
    {
      method: 'POST',
      path: '/v1/join-tokens',
      access: 'enrol',
      body: 'JoinTokenRequest',
      status: 201,
      response: 'IssuedToken',
      summary: 'A token that enrols one new instance',
      handle: ({ json, caller }) => tokens.createJoinToken(json(), caller),
    },
    {
      method: 'PUT',
      path: '/v1/enrolment-rules/{id}',
      access: 'enrol',
      body: 'EnrolmentRule',
      response: 'StoredRule',
      summary: 'Let instances enrol with a certificate, a DID, a pre-shared key or a plug-in',
      handle: ({ param, json, caller }) => enrolmentRules.set(param('id'), json(), caller),
    },
    {
      method: 'GET',
      path: '/v1/enrolment-rules',
      access: 'enrol',
      response: 'RuleList',
      summary: 'The enrolment rules',
      handle: () => enrolmentRules.list(),
    },
    {
      method: 'DELETE',
      path: '/v1/enrolment-rules/{id}',
      access: 'enrol',
      response: 'Done',
      summary: 'Remove an enrolment rule',
      handle: ({ param, caller }) => enrolmentRules.remove(param('id'), caller).then(DONE),
    },
    {
      method: 'POST',
      path: '/v1/policies',
      access: 'policy',
      body: 'PolicyInput',
      status: 201,
      response: 'PolicyDocument',
      summary: 'Store a Profile or a Policy Binding, in place of any with its ID',
      handle: ({ json, caller }) => policies.set(json(), caller).then(exactJson),
    },
    {
      method: 'GET',
      path: '/v1/policies',
      access: 'policy',
      response: 'PolicyList',
      summary: 'The Profiles and Policy Bindings',
      handle: () => policies.list().then(exactJson),
    },
    {
      method: 'DELETE',
      path: '/v1/policies/{id}',
      access: 'policy',
      response: 'Done',
      summary: 'Remove a Profile or a Policy Binding',
      handle: ({ param, caller }) => policies.remove(param('id'), caller).then(DONE),
    },
    {
      method: 'GET',
      path: '/v1/audit',
      access: 'audit',
      query: 'AuditQuery',
      response: 'AuditPage',
      summary: 'Search the audit log',
      handle: ({ query }) => audit.query(query),
    },
    {
      method: 'GET',
      path: '/v1/audit/head',
      access: 'audit',
      response: 'AuditHeadList',
      summary: 'The signed head of each audit chain',
      handle: () => audit.head(),
    },
    {
      method: 'GET',
      path: '/v1/audit/check',
      access: 'audit',
      atOnce: 4,
      response: 'application/x-ndjson',
      summary: 'Check every link of the audit chains: lines of progress, and last the result',
      handle: () => new Content('application/x-ndjson', Readable.from(lines(audit.check()))),
    },
    {
      method: 'GET',
      path: '/v1/audit/trace',
      access: 'audit',
      response: 'application/x-ndjson',
      summary: 'The audit log as a signed MPAI Trace, one record a line',
      handle: async () => new Content('application/x-ndjson', Readable.from(lines(await audit.trace()))),
    },
  ];
}

async function* lines(values: AsyncIterable<unknown>): AsyncGenerator<string> {
  for await (const value of values) yield `${JSON.stringify(value)}\n`;
}

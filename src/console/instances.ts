import type { InstanceHistory, InstancePage, InstanceState, InstanceSummary } from '../generated/types.js';
import { INSTANCE_STATES } from '../objects/states.js';
import { get, post } from './api.js';
import { decisionsAbout } from './audit.js';
import { type Child, fill, h } from './dom.js';
import { listing, newPlace, type Source } from './listing.js';
import {
  addressOf,
  badge,
  button,
  code,
  confirm,
  empty,
  heading,
  note,
  type Page,
  serviceUrl,
  table,
  time,
} from './parts.js';

const place = newPlace();

export const instancesPage: Page = async (root, signal, id) => {
  if (id) return showInstance(root, signal, id);
  const source: Source<InstanceSummary> = {
    async load(page, signal) {
      const query = { ...page, search: place.search, state: place.choice };
      const { instances, next } = await get<InstancePage>('v1/instances', signal, query);
      return { items: instances, next };
    },
    show: (instances) =>
      table('Instances', ['Instance', 'State', 'Type', 'Specification'], instances.map(rowOf)),
    nothing: empty(
      'No instances yet',
      'One appears when it enrols, when a workflow starts, or when it is issued a credential:',
      `curl ${serviceUrl()}/v1/credentials/lifecycle \\`,
      '  -H "Authorization: Bearer $(cat ptf-data/admin.token)" \\',
      `  -d '{"instanceId": "my-module", "state": "Created"}'`,
    ),
    filters: { hint: 'Any part of an ID', label: 'State', choices: INSTANCE_STATES },
  };
  fill(
    root,
    heading('Instances', 'Every process that this authority has issued a credential to.'),
    listing(source, place, signal),
  );
};

function rowOf({
  instanceId,
  state,
  instanceType = 'Not enrolled',
  specification,
}: InstanceSummary): Child[] {
  return [
    h('a', { href: addressOf('instances', instanceId) }, code(instanceId)),
    badge(state),
    instanceType,
    specification,
  ];
}

async function showInstance(root: HTMLElement, signal: AbortSignal, id: string): Promise<void> {
  const { instance, credentials } = await get<InstanceHistory>(
    `v1/instances/${encodeURIComponent(id)}`,
    signal,
  );
  const { state, instanceType = 'Not enrolled', specification } = instance;
  const action = (name: string, consequence: string, path: string, body: object): HTMLElement => {
    const kind = name === 'Revoke' ? 'danger' : undefined;
    async function act(): Promise<void> {
      if (!(await confirm(`${name} ${id}`, consequence, [name], kind))) return;
      // A refusal may mean that the state has changed meanwhile.
      await post(path, { instanceId: id, ...body }).finally(() => showInstance(root, signal, id));
    }
    return button(`${name}…`, act, kind);
  };
  // With `from`, the service refuses if the state is no longer the one that is shown.
  const move = (name: string, to: InstanceState, consequence: string): HTMLElement =>
    action(name, consequence, 'v1/credentials/lifecycle', { state: to, from: state });
  fill(
    root,
    h('a', { href: '#instances' }, '← All instances'),
    heading(
      id,
      h('span', { class: 'row' }, badge(state), [instanceType, specification].filter(Boolean).join(' · ')),
      state === 'Running' &&
        move(
          'Suspend',
          'Suspended',
          'Verifiers refuse it until it is resumed. A module of a workflow fails at its next message, and is not restarted.',
        ),
      state === 'Suspended' && move('Resume', 'Running', 'It gets a credential that says Running.'),
      state !== 'Revoked' &&
        action(
          'Revoke',
          'All its credentials are revoked at once, and its ID is barred. This cannot be undone.',
          'v1/revocations',
          {},
        ),
    ),
    h('h2', {}, 'Credentials'),
    credentials.length > 0
      ? table(
          'Credentials',
          ['Credential', 'Says', 'Status', 'From (UTC)', 'Until (UTC)'],
          credentials.map(credentialRow),
        )
      : note('It has none left. Expired credentials are kept for a week.'),
    h('h2', {}, 'History'),
    decisionsAbout(id, signal),
  );
  root.querySelector('h1')?.focus();
}

function credentialRow({
  credentialId,
  state,
  status,
  notBefore,
  notAfter,
}: InstanceHistory['credentials'][number]): Child[] {
  const link = h(
    'a',
    { href: addressOf('inspector', credentialId), title: 'Open in the inspector' },
    code(credentialId),
  );
  return [link, state ?? 'Enrolled', badge(status), time(notBefore), time(notAfter)];
}

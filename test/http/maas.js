import { folderOf, named } from '../metadata/files.js';
import { ADMIN } from '../support/authority.js';
import { liveService } from '../support/live.js';

export const AIFU = '/MPAI/AIFU';
export const [IN, OUT] = ['/Input/string/1', '/Output/string/1'];

/** The files of a workflow with one module, which touches nothing outside its folder and so runs in any sandbox. */
function workflowFiles(name, code, [inputs, outputs], more = {}) {
  const lines = [
    ...Object.keys(inputs).map((port) => `.${port} > A.${port}`),
    ...Object.keys(outputs).map((port) => `A.${port} > .${port}`),
  ];
  return {
    [`${name}/top.json`]: { ...named(name, inputs, outputs, { A: `${name}Module` }, lines), ...more },
    [`${name}/A/aim.json`]: named(`${name}Module`, inputs, outputs),
    [`${name}/A/package.json`]: { type: 'module' },
    [`${name}/A/index.js`]: code,
  };
}

const TEXT = [{ In: 'string' }, { Out: 'string' }];
const GREEDY = workflowFiles('Greedy', '', TEXT, {
  ResourcePolicies: [{ Name: 'Memory', Minimum: '1000 TB' }],
});
export const greedyFolder = () => folderOf(GREEDY);
export const SHOUT = workflowFiles('Shout', 'export default ({ In }) => ({ Out: In.toUpperCase() })', TEXT);
const FAIL = workflowFiles('Fail', 'export default ({ In }) => { throw new Error(In); }', TEXT);
const REPEAT = workflowFiles(
  'Repeat',
  'let round = 0; export default ({ In, Times }) => ({ Out: In.repeat(Times), Round: ++round })',
  [
    { In: 'string', Times: 'uint8' },
    { Out: 'string', Round: 'uint8' },
  ],
  { Execution: 'Exchange' },
);

/** A service in this process, with the best sandbox that works here, and the workflows Shout, Fail and Repeat. */
export async function maasService(options) {
  const service = await liveService({ workflows: [folderOf({ ...SHOUT, ...FAIL, ...REPEAT })], ...options });
  const tokenFor = async (tenant, scopes = ['workflows', 'data']) =>
    (await service.authority.tokens.create({ name: 'test', scopes, tenant }, ADMIN)).token;
  /** Calls below /MPAI/AIFU with one token; the administrator's by default. */
  function as(token) {
    const ask = (method, path, body, headers) => service.call(method, AIFU + path, body, { token, headers });
    const create = async () => (await ask('POST', '/Controller')).body.id;
    return {
      get: (path) => ask('GET', path),
      post: (path, body, headers) => ask('POST', path, body, headers),
      ask,
      create,
      async start(module) {
        const controller = await create();
        const { status, body } = await ask('POST', `/${controller}/MODULE/Start`, { module });
        if (status !== 200) throw new Error(`${body.code}: ${body.detail}`);
        return { controller, id: body.id, path: `/${controller}/MODULE/${body.id}` };
      },
    };
  }
  return { ...service, tokenFor, as };
}

/** An answer in short: its value, or its status and reason. */
export const outcome = async (answer) => {
  const { status, body } = await answer;
  return status < 300 ? body : `${status} ${body.code}`;
};

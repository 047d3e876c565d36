import { existsSync, realpathSync } from 'node:fs';
import { quote } from '../errors.js';
import { sameSecret } from './hash.js';
import { CKF, CKU, type Cryptoki, type Handle, loadBinding } from './pkcs11-binding.js';
import { attempt, fail, WRONG_PIN } from './pkcs11-failure.js';

export interface Pkcs11Settings {
  /** The path of the module's shared library. */
  readonly module: string;
  /** The token's label. */
  readonly token: string;
  readonly pin: string;
}

// PKCS#11 starts a module, and logs in to a token, once for a whole process, so both are shared.

export interface Login extends Pkcs11Settings {
  readonly api: Cryptoki;
  readonly session: Handle;
  users: number;
}

const logins = new Set<Login>();

export function logIn({ module: path, token, pin }: Pkcs11Settings): Login {
  if (!existsSync(path)) fail(`there is no such module as ${quote(path)}`);
  const module = realpathSync(path);
  const ofModule = [...logins].filter((login) => login.module === module);
  const shared = ofModule.find((login) => login.token === token);
  if (shared) {
    // Once logged in, a token no longer looks at a PIN.
    if (!sameSecret(pin, shared.pin)) fail(WRONG_PIN);
    shared.users++;
    return shared;
  }
  const api = ofModule[0]?.api ?? startModule(module);
  try {
    const login = { module, token, pin, api, session: openSession(api, token, pin), users: 1 };
    logins.add(login);
    return login;
  } catch (error) {
    stopIfUnused(api);
    throw error;
  }
}

export function release(login: Login): void {
  if (--login.users > 0) return;
  logins.delete(login);
  try {
    // Closing the last session logs out.
    login.api.C_CloseSession(login.session);
  } finally {
    stopIfUnused(login.api);
  }
}

function startModule(module: string): Cryptoki {
  const { PKCS11 } = loadBinding();
  const api = attempt(`load ${quote(module)} as a PKCS#11 module`, () => new PKCS11(module));
  api.C_Initialize();
  return api;
}

function stopIfUnused(api: Cryptoki): void {
  if (![...logins].some((login) => login.api === api)) api.C_Finalize();
}

function openSession(api: Cryptoki, token: string, pin: string): Handle {
  // Labels are padded with spaces, and a token that was never set up has only those.
  if (token === '') fail('the label is empty');
  const [slot, another] = api
    .C_GetSlotList(true)
    .filter((each) => api.C_GetTokenInfo(each).label.trimEnd() === token);
  if (!slot) fail('there is no such token');
  if (another) fail('several tokens have this label');
  const session = api.C_OpenSession(slot, CKF.SERIAL_SESSION | CKF.RW_SESSION);
  try {
    api.C_Login(session, CKU.USER, pin);
    return session;
  } catch (error) {
    api.C_CloseSession(session);
    throw error;
  }
}

import { testIsolation } from '../aim/isolation.js';

testIsolation('node-permissions', {
  unseen: 'ERR_ACCESS_DENIED',
  confinement: 'sandbox=node-permissions network=open',
});

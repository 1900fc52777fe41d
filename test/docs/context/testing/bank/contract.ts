export * from '../../state/contract.js';

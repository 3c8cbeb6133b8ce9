export { ClusterNode } from './node.js';
export { SharedStore } from './shared.js';

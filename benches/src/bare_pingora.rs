//! The floor: pingora as it comes, on one thread, passing every request on. Usage: LISTEN UPSTREAM.

use std::net::SocketAddr;

use async_trait::async_trait;
use pingora::prelude::{HttpPeer, ProxyHttp, Server, Session, http_proxy_service};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct PassThrough(SocketAddr);

#[async_trait]
impl ProxyHttp for PassThrough {
    type CTX = ();

    fn new_ctx(&self) {}

    async fn upstream_peer(&self, _: &mut Session, (): &mut ()) -> pingora::Result<Box<HttpPeer>> {
        Ok(Box::new(HttpPeer::new(self.0, false, String::new())))
    }
}

fn main() {
    let address = |index: usize| {
        std::env::args()
            .nth(index)
            .expect("usage: bare-pingora LISTEN UPSTREAM")
    };
    let mut server = Server::new(None).unwrap();
    server.bootstrap();
    let mut service = http_proxy_service(&server.configuration, PassThrough(address(2).parse().unwrap()));
    service.add_tcp(&address(1));
    server.add_service(service);
    server.run_forever();
}

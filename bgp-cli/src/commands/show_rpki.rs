//! `bgp show rpki`: the sources of a speaker's records, or what they say of a prefix or an AS.

use std::io::Write;

use anyhow::{Result, bail};
use bgp_wire::Asn;

use crate::config::ip_prefix;
use crate::control::{Request, RpkiQuery, Target, parse};
use crate::exit::WrongCall;
use crate::output::{Format, Output};
use crate::view::{write_rpki, write_verdict};

#[derive(clap::Args)]
pub(super) struct ShowRpki {
    /// List the records that cover this prefix; or, for an AS, its providers
    prefix: Option<String>,
    /// Also validate the prefix as a route that this AS originates
    #[arg(value_name = "AS")]
    asn: Option<Asn>,
    #[command(flatten)]
    format: Format,
}

impl ShowRpki {
    pub(super) fn run(self, target: &Target, out: &mut Output) -> Result<()> {
        let (prefix, asn) = match self.prefix.as_deref().map(|text| (ip_prefix(text), text.parse()))
        {
            None => (None, None),
            Some((Ok(prefix), _)) => (Some(prefix), self.asn),
            Some((_, Ok(asn))) if self.asn.is_none() => (None, Some(asn)),
            Some((Err(error), _)) => bail!(WrongCall(error.to_string())),
        };
        target.connect()?.list(&Request::Rpki(RpkiQuery { prefix, asn }), |line, _| {
            Ok(match self.prefix {
                _ if self.format.json => out.write_all(line),
                None => write_rpki(out, &parse(line)?),
                Some(_) => write_verdict(out, &parse(line)?),
            }?)
        })?;
        Ok(())
    }
}
